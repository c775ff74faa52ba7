"""The matrices of the method in factored form. Arrays in, arrays out."""
