"""Models with named noises, arrays, complex numbers or tables: from their keys to a `System` of flat, real arrays."""
