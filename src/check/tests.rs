//! What batches do to a program, short of evaluating it.
