"""A symbolic model to native functions, through LLVM."""
