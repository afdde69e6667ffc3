//! `tidelog completions` and `tidelog man`, both made from the same definitions as `--help`.

use std::io::{self, Write};

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::Call;
use crate::console::{Failure, print};

#[derive(Args)]
pub struct Completions {
    /// The shell that will read the script
    shell: Shell,
}

impl Completions {
    pub fn execute(self) -> Result<(), Failure> {
        // `generate` panics if it cannot write, so the script goes into a buffer first.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Call::command(), "tidelog", &mut script);
        print(|out| Ok(out.write_all(&script)?))
    }
}

#[derive(Args)]
pub struct Man {}

impl Man {
    pub fn execute(self) -> Result<(), Failure> {
        print(|out| Ok(write_page(out)?))
    }
}

/// Writes the whole manual as one page with a section for each command, since separate pages would not be installed.
fn write_page(out: &mut dyn Write) -> io::Result<()> {
    let mut call = Call::command().disable_help_subcommand(true);
    call.build();
    let page = clap_mangen::Man::new(call.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    for command in call.get_subcommands() {
        let page = clap_mangen::Man::new(command.clone());
        let mut section = Vec::new();
        page.render_description_section(&mut section)?;
        page.render_synopsis_section(&mut section)?;
        page.render_options_section(&mut section)?;
        writeln!(out, ".SH \"TIDELOG {}\"", command.get_name().to_uppercase())?;
        out.write_all(String::from_utf8_lossy(&section).replace("\n.SH ", "\n.SS ").as_bytes())?;
    }
    writeln!(out, ".SH NOTES\n.nf\n{}\n.fi", super::EXAMPLES.replace('-', "\\-").replace('\'', "\\(aq"))
}
