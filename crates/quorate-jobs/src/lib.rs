//! Quorate's verbs: from a file to a function, and from a point to an answer.
