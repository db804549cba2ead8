"""Having every worker solve with the whole matrix: the method, the operand and the rounds."""
