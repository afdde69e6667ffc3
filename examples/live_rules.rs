//! Facts and rules come and go while an engine runs, and each batch is answered with what it changed.

use std::error::Error;
use std::io::stdout;

use tidelog::{Batch, Engine, Format, Options};

const PROGRAM: &str = r#"
    reports_to("analyst", "lead"). reports_to("lead", "director").
    above(x, y) :- reports_to(x, y).
    .output above
"#;

fn main() -> Result<(), Box<dyn Error>> {
    let mut engine = Engine::new(Options::default())?;
    engine.commit(Batch::program("chart.dl", PROGRAM)?)?.write(&mut stdout(), Format::Text)?;

    let transitive = Batch::parse("a new rule", "+above(x, z) :- above(x, y), above(y, z).")?;
    engine.commit(transitive)?.write(&mut stdout(), Format::Text)?;

    let mut departure = Batch::new();
    departure.retract("reports_to", &["lead".into(), "director".into()]);
    engine.commit(departure)?.write(&mut stdout(), Format::Text)?;

    // A batch with an error changes nothing, and the engine goes on.
    if let Err(error) = engine.commit(Batch::parse("an unsafe rule", "+above(x, y) :- reports_to(x, _).")?) {
        eprintln!("{error}");
    }
    println!("{} fact left", engine.read("above")?.len());
    Ok(())
}
