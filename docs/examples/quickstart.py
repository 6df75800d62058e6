"""The exact fit of the Rossi recidivism data, which counts time in weeks."""

from lifelines.datasets import load_rossi

from lifelines_pb import ExactPBCoxFitter

rossi = load_rossi()
cph = ExactPBCoxFitter().fit(rossi, "week", "arrest")
cph.print_summary()
print("\nSurvival of the first three subjects, by week:")
print(cph.predict_survival_function(rossi[:3], times=[13, 26, 52]).round(3))
