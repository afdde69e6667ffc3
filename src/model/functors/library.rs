//! A shared library of functors.
//!
//! Soufflé runs one thread unless it is told otherwise, so many functors return a static buffer or keep a cache without
//! a lock. One lock for the whole process is therefore held from each call until its result has been copied.

use std::ffi::{CStr, CString, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::NonNull;
use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::{Fault, Kind, Signature};

use super::convention::Arguments;
use crate::{Error, ErrorKind, Value};

static CALLING: Mutex<()> = Mutex::new(());

pub struct Library {
    name: String,
    handle: Address,
    /// The address of each function that a call has looked up, or `None` if the library lacks it.
    found: Mutex<FxHashMap<String, Option<Address>>>,
}

#[derive(Clone, Copy)]
struct Address(NonNull<c_void>);

// SAFETY: the address is that of a library that is never closed, or of a function in one. Neither belongs to a thread.
unsafe impl Send for Address {}
unsafe impl Sync for Address {}

impl Library {
    /// # Safety
    /// As for [`Functors::load_library`](super::Functors::load_library).
    pub unsafe fn open(path: &Path) -> Result<Library, Error> {
        let name = path.display().to_string();
        let fail = |cause: &str| Error::new(ErrorKind::Io, format!("cannot load the library {name}: {cause}"));
        // To the loader, an empty path is the program itself.
        let path = CString::new(path.as_os_str().as_bytes()).ok().filter(|path| !path.is_empty());
        let path = path.ok_or_else(|| fail("that is not the name of a file"))?;
        let _calling = CALLING.lock();
        // SAFETY: the path ends in a zero, and the caller vouches for the code that loading runs. After a failure
        // `dlerror` gives a string, which is copied at once. Binding is lazy, as in Soufflé, since the stateful
        // functors of a library may need symbols that no one has.
        unsafe {
            match NonNull::new(libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_LOCAL)) {
                Some(handle) => Ok(Library { name, handle: Address(handle), found: Mutex::default() }),
                None => {
                    let cause = CStr::from_ptr(libc::dlerror()).to_string_lossy();
                    Err(fail(cause.strip_prefix(&format!("{name}: ")).unwrap_or(&cause)))
                }
            }
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn exports(&self, name: &str) -> bool {
        self.search(name).is_some()
    }

    /// Finds a function that the library itself defines. `dlsym` alone would also find those of every library that it
    /// depends on, such as `system`.
    fn search(&self, name: &str) -> Option<Address> {
        // These names belong to the compiler, the linker and C++. Any C++ library exports the templates that it uses.
        if ["__", "_Z"].iter().any(|start| name.starts_with(start)) || matches!(name, "_init" | "_fini") {
            return None;
        }
        let name = CString::new(name).ok()?;
        // SAFETY: the handle is open, and the name ends in a zero. All zeros are a valid `Dl_info`, and `dladdr` fills
        // `place` with the path of a loaded file. `RTLD_NOLOAD` only finds a file that is already loaded, and `dlclose`
        // releases the reference that this takes.
        unsafe {
            let address = NonNull::new(libc::dlsym(self.handle.0.as_ptr(), name.as_ptr()))?;
            let mut place: libc::Dl_info = std::mem::zeroed();
            if libc::dladdr(address.as_ptr(), &mut place) == 0 || place.dli_fname.is_null() {
                return None;
            }
            let owner = NonNull::new(libc::dlopen(place.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD))?;
            libc::dlclose(owner.as_ptr());
            (owner == self.handle.0 && !is_data(address)).then_some(Address(address))
        }
    }

    /// Calls a functor, or returns `None` if the library lacks it. The signature must have no records, and `values`
    /// must be of the kinds that it declares.
    pub fn call(&self, signature: &Signature, values: &[Value]) -> Option<Result<Value, Fault>> {
        let _calling = CALLING.lock();
        let mut found = self.found.lock().unwrap_or_else(PoisonError::into_inner);
        let function = match found.get(&signature.name) {
            Some(known) => *known,
            None => *found.entry(signature.name.clone()).or_insert(self.search(&signature.name)),
        }?;
        // SAFETY: whoever loaded the library has vouched that programs declare its functions with their real types.
        Some(unsafe { call(function, values, signature.result) }.map_err(|why| Fault::Undefined(why.to_owned())))
    }
}

/// # Safety
/// `function` must take the C types of `values` and return that of `result`.
unsafe fn call(function: Address, values: &[Value], result: Kind) -> Result<Value, &'static str> {
    // These copies of the symbols must outlive the call, and the result may point into one of them.
    let mut texts = Vec::new();
    let mut arguments = Arguments::default();
    for value in values {
        match value {
            Value::Number(number) => arguments.push_integer(*number as u64),
            Value::Unsigned(number) => arguments.push_integer(*number),
            Value::Float(float) => arguments.push_float(*float),
            Value::Symbol(text) | Value::Rdf(text) => {
                let text = CString::new(text.as_bytes()).map_err(|_| "C cannot take a symbol with a zero byte")?;
                let text = texts.push_mut(text.into_bytes_with_nul());
                arguments.push_integer(text.as_mut_ptr().expose_provenance() as u64);
            }
            _ => unreachable!("a C function takes no records"),
        }
    }
    // SAFETY: the caller promises that the types match, so a symbol comes back as null or as a string that ends in a
    // zero.
    unsafe {
        Ok(match result {
            Kind::Number => Value::Number(arguments.call(function.0)),
            Kind::Unsigned => Value::Unsigned(arguments.call(function.0)),
            Kind::Float => arguments.call::<f64>(function.0).into(),
            Kind::Symbol => match arguments.call::<*const c_char>(function.0) {
                text if text.is_null() => return Err("it returned a null pointer"),
                text => CStr::from_ptr(text).to_str().map_err(|_| "it returned text that is not UTF-8")?.into(),
            },
            Kind::Record => unreachable!("a C function gives no records"),
        })
    }
}

/// Whether the library's table of symbols says that `address` is that of a variable.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn is_data(address: NonNull<c_void>) -> bool {
    const RTLD_DL_SYMENT: libc::c_int = 1;
    const STT_OBJECT: u8 = 1;
    let mut symbol: *mut c_void = std::ptr::null_mut();
    // SAFETY: with this flag `dladdr1` sets `symbol` to null, or to an entry in the table of a library that stays
    // loaded.
    unsafe {
        libc::dladdr1(address.as_ptr(), &mut std::mem::zeroed(), &mut symbol, RTLD_DL_SYMENT);
        symbol.cast::<libc::Elf64_Sym>().as_ref().is_some_and(|symbol| symbol.st_info & 0xF == STT_OBJECT)
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn is_data(_: NonNull<c_void>) -> bool {
    false
}
