//! Ascent, from scratch after each step, for every program.

include!(concat!(env!("OUT_DIR"), "/ascent.rs"));
