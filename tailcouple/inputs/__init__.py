"""The random inputs: their laws, their normal scores, and the files that hold measurements."""
