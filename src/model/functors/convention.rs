//! Calls a C function whose parameters are known only at run time, if each is 64 bits wide.
//!
//! On x86-64 and AArch64 under Unix, integers and pointers fill one set of registers and floats another, each in order.
//! What does not fit goes on the stack in order, eight bytes each, and the caller takes it off again. So a call that
//! fills every register and some of the stack suits any such function, which reads only the arguments that it declares.
//! This way the build does not need libffi, which needs a shell and `make`.

use std::ffi::c_void;
use std::ptr::NonNull;

use super::MAX_C_PARAMETERS;

const INTEGER_REGISTERS: usize = if cfg!(target_arch = "x86_64") { 6 } else { 8 };
const FLOAT_REGISTERS: usize = 8;

/// The arguments of one call, of which there may be at most [`MAX_C_PARAMETERS`].
#[derive(Default)]
pub struct Arguments {
    /// The integer registers, and then the stack.
    words: [u64; MAX_C_PARAMETERS],
    floats: [f64; FLOAT_REGISTERS],
    integers_taken: usize,
    floats_taken: usize,
    stack_taken: usize,
}

impl Arguments {
    pub fn push_integer(&mut self, bits: u64) {
        if self.integers_taken == INTEGER_REGISTERS {
            return self.push_onto_stack(bits);
        }
        self.words[self.integers_taken] = bits;
        self.integers_taken += 1;
    }

    pub fn push_float(&mut self, float: f64) {
        if self.floats_taken == FLOAT_REGISTERS {
            return self.push_onto_stack(float.to_bits());
        }
        self.floats[self.floats_taken] = float;
        self.floats_taken += 1;
    }

    fn push_onto_stack(&mut self, bits: u64) {
        self.words[INTEGER_REGISTERS + self.stack_taken] = bits;
        self.stack_taken += 1;
    }

    /// # Safety
    /// `function` must take what was pushed, in that order, and return `R`, which is a number or a pointer.
    #[rustfmt::skip]
    pub unsafe fn call<R>(&self, function: NonNull<c_void>) -> R {
        // With "C-unwind", a C++ exception ends the process instead of being undefined.
        type Widest<R> = unsafe extern "C-unwind" fn(
            f64, f64, f64, f64, f64, f64, f64, f64,
            u64, u64, u64, u64, u64, u64, u64, u64, u64, u64, u64, u64, u64, u64, u64, u64,
        ) -> R;
        let (f, w) = (&self.floats, &self.words);
        // SAFETY: by the conventions above the function finds its arguments where it looks for them. Its code was
        // loaded at run time, so the compiler can do nothing with the call but make it.
        unsafe {
            std::mem::transmute::<NonNull<c_void>, Widest<R>>(function)(
                f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7],
                w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9], w[10], w[11], w[12], w[13], w[14], w[15],
            )
        }
    }
}
