//! `tidelog dump`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::console::{Failure, print};

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Dump {
    /// The data folder, which no server may have open
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    folder: Option<PathBuf>,

    /// The same, as `serve` spells it
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    data_dir: Option<PathBuf>,
}

impl Dump {
    pub fn execute(self) -> Result<(), Failure> {
        let folder = self.folder.or(self.data_dir).expect("clap requires one");
        print(|out| Ok(tidelog::dump(folder, out)?))
    }
}
