"""Arrays, linear algebra, root finding and autograd primitives. No statistics."""
