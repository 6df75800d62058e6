"""What every model's tests of its pickle formats share."""

import io
import pickle

from tests.support.datasets import REFERENCE


class _States(pickle.Unpickler):
    """Gives each fitter's stored state as its attributes, with no upgrade."""

    def find_class(self, module, name):
        is_ours = module.startswith("lifelines_pb")
        return type("State", (), {}) if is_ours else super().find_class(module, name)


def _keys(value):
    if isinstance(value, dict):
        return {key: _keys(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_keys(part) for part in value if isinstance(part, dict)]
    return None


def assert_keys_are_those_stored(fitters, prefix):
    """The keys are the fields' names, so renaming a field needs a new format and an upgrade."""
    states = [fitter.__getstate__() for fitter in fitters]
    path = REFERENCE / f"{prefix}-{states[0]['format']}.pickle"
    stored = _States(io.BytesIO(path.read_bytes())).load()
    assert [_keys(state) for state in states] == [_keys(vars(old)) for old in stored]


class _ResultStates(_States):
    def find_class(self, module, name):
        found = super().find_class(module, name)
        return (lambda _: found()) if name == "_blank_result" else found


def stored_keys(pickled):
    """Of each result in a pickled dictionary of them, without those of any fit that it holds."""
    results = _ResultStates(io.BytesIO(pickled)).load()
    return {
        name: _keys(vars(result)["state"] | {"_results": None}) for name, result in results.items()
    }
