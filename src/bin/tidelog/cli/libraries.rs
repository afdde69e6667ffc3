//! Soufflé's `-l` and `-L`. Libraries are loaded here, before the engine starts, and at no other time.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use tidelog::{Batch, Options};

use crate::console::{Failure, tell};

const DEFAULT_LIBRARY: &str = "functors";

#[derive(Args)]
#[command(next_help_heading = "User functors")]
pub struct LibraryArguments {
    /// Take user functors from libNAME.so, or from a path with a slash [repeatable] [default: functors]
    #[arg(short = 'l', long = "libraries", value_name = "NAME")]
    libraries: Vec<String>,

    /// A folder in which to look for libraries before the system's [repeatable] [default: .]
    #[arg(short = 'L', long = "library-dir", value_name = "DIR", value_hint = ValueHint::DirPath)]
    library_dirs: Vec<PathBuf>,
}

impl LibraryArguments {
    /// Loads the libraries into `options`. Without `-l` or `-L`, the default library is looked for only if `program`
    /// declares a functor.
    pub fn load(&self, program: Option<&Batch>, options: &mut Options) -> Result<(), Failure> {
        if self.libraries.is_empty() && (!self.library_dirs.is_empty() || program.is_some_and(Batch::has_functors)) {
            self.load_one(DEFAULT_LIBRARY, options)?;
        }
        for name in self.libraries.iter().filter(|name| !name.is_empty()) {
            // As in Soufflé, a missing library is only a warning. The error comes later if a functor cannot be found.
            tell(self.load_one(name, options)?.map(|cause| format!("warning: {cause}")));
        }
        Ok(())
    }

    /// Loads one library. If it cannot be found, this returns the reason as `Some`. A library that exists but fails to
    /// load is an error.
    fn load_one(&self, name: &str, options: &mut Options) -> Result<Option<String>, Failure> {
        let is_path = name.contains('/');
        let file = PathBuf::from(if is_path { name.to_owned() } else { format!("{DLL_PREFIX}{name}{DLL_SUFFIX}") });
        let here = [PathBuf::from(".")];
        let folders = if self.library_dirs.is_empty() { &here[..] } else { &self.library_dirs };
        let mut places = folders.iter().map(|folder| if is_path { file.clone() } else { folder.join(&file) });
        // The system would look for a bare file name on its own search path, so `./` is put before it.
        let in_folder = |path: PathBuf| if path.parent() == Some(Path::new("")) { here[0].join(path) } else { path };
        let found = places.find(|path| path.exists()).map(in_folder);
        // SAFETY: whoever starts the program chooses its libraries, and answers for them as for the program itself.
        match unsafe { options.functors.load_library(found.as_ref().unwrap_or(&file)) } {
            Err(error) if found.is_none() => Ok(Some(error.message().to_owned())),
            outcome => Ok(outcome.map(|()| None)?),
        }
    }
}
