"""Stage 3: the matrices of the method in factored form. Arrays in, arrays out."""
