"""Traced CasADi functions as machine code, through LLVM."""
