//! Every public item of release 0.1.0, under its path and with its full signature. If this compiles, so does code that
//! was written against that release. Lines are added here, and never changed.
#![allow(clippy::type_complexity)]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::{self, BufRead, Read, Write};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use tidelog::{
    Algorithm, Batch, BatchReader, Changes, Demand, Destination, Engine, Error, ErrorKind, Facts, Format, Options,
    ProgramOptions, Progress, Proof, Receipt, RelationChanges, Syntax, Updates, Value, Watch,
};

type Result<T> = std::result::Result<T, Error>;

/// Each expression has the type beside it.
macro_rules! typed {
    ($($item:expr => $kind:ty;)*) => { $(let _: $kind = $item;)* };
}

/// Each type has the traits beside it.
macro_rules! implements {
    ($($kind:ty: [$($bounds:tt)*];)*) => { $({ fn check<T: $($bounds)*>() {} check::<$kind>(); })* };
}

fn functions<P: AsRef<Path>>() {
    typed! {
        tidelog::check => fn(Batch, &Options) -> Result<Vec<Error>>;
        tidelog::dump => fn(P, &mut dyn Write) -> Result<()>;
        tidelog::explain => fn(Batch, &Options, bool) -> Result<String>;
        tidelog::follow => fn(&Options) -> Result<bool>;
        tidelog::value_from_json => fn(&Json) -> Result<Value>;
        tidelog::value_to_json => fn(&Value) -> Json;
    }
}

fn batch<P: AsRef<Path>>() {
    typed! {
        Batch::new => fn() -> Batch;
        Batch::program => fn(&str, &str) -> Result<Batch>;
        Batch::program_with => fn(&str, &str, &ProgramOptions) -> Result<Batch>;
        Batch::program_file => fn(P, &ProgramOptions) -> Result<Batch>;
        Batch::parse => fn(&str, &str) -> Result<Batch>;
        Batch::parse_untrusted => fn(&str, &str) -> Result<Batch>;
        Batch::parse_in => fn(Syntax, &str, &str) -> Result<Batch>;
        Batch::parse_untrusted_in => fn(Syntax, &str, &str) -> Result<Batch>;
        Batch::from_json => fn(&Json) -> Result<Batch>;
        Batch::syntax => fn(&Batch) -> Syntax;
        Batch::is_empty => fn(&Batch) -> bool;
        Batch::insert => fn(&mut Batch, &str, &[Value]);
        Batch::retract => fn(&mut Batch, &str, &[Value]);
        Batch::insert_all => fn(&mut Batch, &str, Facts);
        Batch::retract_all => fn(&mut Batch, &str, Facts);
        Batch::load => fn(&mut Batch, &str, P);
        Batch::load_with => fn(&mut Batch, &str, P, &[(&str, &str)]) -> Result<()>;
        Batch::has_queries => fn(&Batch) -> bool;
        Batch::add_query => fn(&mut Batch, &str) -> Result<()>;
        Batch::drop_query => fn(&mut Batch, &str) -> Result<()>;
        Batch::set_aside_outputs => fn(&mut Batch);
        Batch::append => fn(&mut Batch, Batch);
        Syntax::of_path => fn(P) -> Syntax;
    }
}

fn engine<P: Into<PathBuf>>() {
    typed! {
        Engine::new => fn(Options) -> Result<Engine>;
        Engine::start => fn(&mut Engine, Batch) -> Result<Changes>;
        Engine::commit => fn(&mut Engine, Batch) -> Result<Changes>;
        Engine::commit_together => fn(&mut Engine, Vec<Batch>) -> Vec<Result<Receipt>>;
        Engine::health => fn(&Engine) -> Result<()>;
        Engine::progress => fn(&Engine) -> Progress;
        Engine::profile => fn(&mut Engine) -> Result<String>;
        Engine::write_outputs => fn(&mut Engine, &Destination, &mut dyn Write) -> Result<Vec<Error>>;
        Engine::write_sizes => fn(&Engine, &mut dyn Write) -> Result<()>;
        Engine::read => fn(&mut Engine, &str) -> Result<Facts>;
        Engine::query => fn(&mut Engine, &str) -> Result<Facts>;
        Engine::epoch => fn(&Engine) -> Option<u64>;
        Engine::program => fn(&Engine) -> String;
        Engine::syntax => fn(&Engine) -> Syntax;
        Engine::relations => fn(&Engine) -> Vec<(String, usize)>;
        Engine::relation_of => fn(&Engine, &str) -> Result<String>;
        Engine::visible => fn(&mut Engine) -> Result<Vec<(String, Facts)>>;
        Engine::dump => fn(&mut Engine, &mut dyn Write) -> Result<()>;
        Engine::set_list_changes => fn(&mut Engine, bool);
        Engine::watch => fn(&mut Engine, &str) -> Result<Watch>;
        Engine::unwatch => fn(&mut Engine, &Watch) -> Result<()>;
        Engine::why => fn(&mut Engine, &str) -> Result<Proof>;
        Progress::facts => fn(&Progress) -> u64;
        Destination::folder => fn(P) -> Destination;
        Destination::printed => fn() -> Destination;
        Destination::with_option => fn(Destination, &str, &str) -> Result<Destination>;
    }
}

fn answers() {
    fn iter(facts: &Facts) -> impl ExactSizeIterator<Item = Vec<Value>> + '_ {
        facts.iter()
    }
    let _ = iter;
    typed! {
        Changes::write => fn(&Changes, &mut dyn Write, Format) -> io::Result<()>;
        Error::kind => fn(&Error) -> ErrorKind;
        Error::message => fn(&Error) -> &str;
        Error::file => fn(&Error) -> Option<&str>;
        Error::line => fn(&Error) -> Option<usize>;
        Facts::new => fn(usize) -> Facts;
        Facts::arity => fn(&Facts) -> usize;
        Facts::len => fn(&Facts) -> usize;
        Facts::is_empty => fn(&Facts) -> bool;
        Facts::push => fn(&mut Facts, &[Value]);
        Facts::get => fn(&Facts, usize) -> Option<Vec<Value>>;
        Proof::fact => fn(&Proof) -> &str;
        Proof::holds => fn(&Proof) -> bool;
        Proof::to_json => fn(&Proof) -> Json;
        Proof::to_dot => fn(&Proof) -> String;
    }
}

fn readers<'a, R: Read + 'a, B: BufRead>() {
    typed! {
        Updates::new => fn(&str, R, Format, Syntax, Option<&str>) -> Result<Updates<'a>>;
        Updates::open => fn(&Path, Format, Syntax, Option<&str>) -> Result<Updates<'a>>;
        BatchReader::new => fn(&str, Syntax, B) -> BatchReader<B>;
        BatchReader::with_encoding => fn(&str, Syntax, B, Option<&str>) -> Result<BatchReader<B>>;
    }
    implements! {
        Updates<'a>: [Iterator<Item = Result<Batch>>];
        BatchReader<B>: [Iterator<Item = Result<Batch>>];
    }
}

fn fields(options: Options, program: ProgramOptions, changes: Changes, relation: RelationChanges, receipt: Receipt) {
    typed! {
        options.algorithm => Algorithm;
        options.demand => Demand;
        options.workers => usize;
        options.timely_arguments => Vec<String>;
        options.max_rounds => u64;
        options.max_facts => u64;
        options.live => bool;
        options.list_changes => bool;
        options.output_heads_by_default => bool;
        options.fact_dir => PathBuf;
        options.scope_blank_nodes => bool;
        options.encoding => Option<String>;
        options.data_dir => Option<PathBuf>;
        program.syntax => Option<Syntax>;
        program.include_dirs => Vec<PathBuf>;
        program.macros => Vec<(String, String)>;
        program.encoding => Option<String>;
        changes.epoch => u64;
        changes.relations => Vec<RelationChanges>;
        changes.inserted => u64;
        changes.retracted => u64;
        changes.visible => u64;
        changes.stored => u64;
        changes.elapsed => Duration;
        changes.warnings => Vec<Error>;
        changes.watched => Vec<(Watch, RelationChanges)>;
        changes.ended => Vec<(Watch, Error)>;
        relation.relation => String;
        relation.inserted => Facts;
        relation.retracted => Facts;
        receipt.changes => Arc<Changes>;
        receipt.warnings => Vec<Error>;
    }
}

fn variants() {
    typed! {
        Value::Number => fn(i64) -> Value;
        Value::Unsigned => fn(u64) -> Value;
        Value::Float => fn(f64) -> Value;
        Value::Symbol => fn(Arc<str>) -> Value;
        Value::Rdf => fn(Arc<str>) -> Value;
        Value::Nil => Value;
        Value::Record => fn(Arc<[Value]>) -> Value;
        Value::Branch => fn(Arc<str>, Arc<[Value]>) -> Value;
    }
}

fn traits() {
    implements! {
        Algorithm: [Copy + Debug + Default + Eq + Send + Sync];
        Batch: [Clone + Debug + Default + Send + Sync];
        BatchReader<io::Empty>: [Send];
        Changes: [Clone + Debug + Default + Send + Sync];
        Demand: [Copy + Debug + Default + Eq + Send + Sync];
        Destination: [Clone + Debug + Send + Sync];
        Engine: [Send];
        Error: [Clone + std::error::Error + Send + Sync + UnwindSafe + RefUnwindSafe];
        ErrorKind: [Copy + Debug + Eq + Send + Sync];
        Facts: [Clone + Debug + Default + PartialEq + Send + Sync];
        Format: [Copy + Debug + Default + Eq + Send + Sync];
        Options: [Clone + Debug + Default + Send + Sync];
        ProgramOptions: [Clone + Debug + Default + Send + Sync];
        Progress: [Clone + Send + Sync];
        Proof: [Clone + Debug + Display + Eq + Send + Sync];
        Receipt: [Clone + Debug + Send + Sync];
        RelationChanges: [Clone + Debug + PartialEq + Send + Sync];
        Syntax: [Copy + Debug + Default + Eq + Send + Sync];
        Value: [Clone + Debug + Display + Hash + Ord + Serialize + DeserializeOwned + Send + Sync];
        Value: [From<i64> + From<i32> + From<f64> + From<String> + for<'a> From<&'a str>];
        Watch: [Clone + Debug + Display + Eq + Hash + Send + Sync];
    }
}

#[test]
fn the_released_items_keep_their_signatures_and_discriminants() {
    let _ = (functions::<&Path>, batch::<&Path>, engine::<&Path>, readers::<io::Empty, io::Empty>);
    let _ = (answers, fields, variants, traits);

    use Algorithm::{Dataflow, Dred, Naive, Qsqr, SemiNaive, SubsumptiveTabling, VariantTabling};
    let algorithms = [Dataflow, Dred, SemiNaive, Naive, Qsqr, VariantTabling, SubsumptiveTabling];
    assert_eq!(algorithms.map(|variant| variant as u8), [0, 1, 2, 3, 4, 5, 6]);
    let demands = [Demand::Auto, Demand::Off, Demand::Magic, Demand::Subsumptive, Demand::SubsumptivePlain];
    assert_eq!(demands.map(|variant| variant as u8), [0, 1, 2, 3, 4]);
    use ErrorKind::{Data, Io, Limit, Program, Stopped, Unsupported, Usage, Warning};
    let kinds = [ErrorKind::Syntax, Program, Unsupported, Data, Io, Limit, Usage, Stopped, Warning];
    assert_eq!(kinds.map(|variant| variant as u8), [0, 1, 2, 3, 4, 5, 6, 7, 8]);
    assert_eq!([Format::Text as u8, Format::JsonLines as u8], [0, 1]);
    assert_eq!([Syntax::Souffle as u8, Syntax::Prolog as u8], [0, 1]);
}
