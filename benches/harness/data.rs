//! Data sets: read from the shared folder where it has them, and otherwise generated from a seed.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::program::HMMER;
use crate::script::Table;
use crate::{Fallible, generate, lubm};

/// Distinct facts in the order of their source.
#[derive(Default)]
pub struct Dataset {
    pub tables: Vec<Table>,
    /// The symbol or RDF term that each integer stands for. Empty if the data are numbers.
    pub codes: FxHashMap<String, u32>,
    pub public: bool,
}

impl Dataset {
    pub fn of_pairs(relations: impl IntoIterator<Item = (&'static str, Vec<[u32; 2]>)>) -> Dataset {
        let mut dataset = Dataset::default();
        relations.into_iter().for_each(|(relation, pairs)| dataset.add(relation, 2, pairs.as_flattened()));
        dataset
    }

    pub fn code(&mut self, term: &str) -> u32 {
        let next = self.codes.len() as u32;
        self.codes.get(term).copied().unwrap_or_else(|| *self.codes.entry(term.to_owned()).or_insert(next))
    }

    /// Adds a relation, without its repeated rows.
    pub fn add(&mut self, relation: &str, arity: usize, words: &[u32]) {
        let mut seen = FxHashSet::default();
        let words = words.chunks_exact(arity).filter(|&row| seen.insert(row)).flatten().copied().collect();
        self.tables.push(Table { relation: relation.to_owned(), arity, words });
    }

    /// Writes each relation as text for `tidelog run`, and returns the files in the order of the tables.
    pub fn write(&self, folder: &Path) -> Fallible<Vec<PathBuf>> {
        let terms: FxHashMap<u32, &String> = self.codes.iter().map(|(term, &code)| (code, term)).collect();
        let spell = |word: &u32| terms.get(word).map_or_else(|| word.to_string(), |&term| term.clone());
        let mut files = Vec::new();
        for table in &self.tables {
            let (extension, between, end) = if table.relation == "rdf" { ("nt", " ", " .") } else { ("tsv", "\t", "") };
            let path = folder.join(&table.relation).with_extension(extension);
            let mut file = BufWriter::new(File::create(&path)?);
            for row in table.rows() {
                writeln!(file, "{}{end}", row.iter().map(spell).collect::<Vec<_>>().join(between))?;
            }
            file.flush()?;
            files.push(path);
        }
        Ok(files)
    }
}

/// The public data set of this name, if there is one.
pub fn public(shared: &Path, name: &str) -> Fallible<Option<Dataset>> {
    let folder = shared.join("workloads/data");
    let mut dataset = Dataset { public: true, ..Dataset::default() };
    match name {
        "rand1k" | "rmat1k" | "facebook" => {
            let text = fs::read_to_string(folder.join(name).with_extension("tsv"))?;
            dataset.add("edge", 2, &text.split_whitespace().map(str::parse).collect::<Result<Vec<u32>, _>>()?);
        }
        "lubm1" => {
            let mut words = Vec::new();
            for line in BufReader::new(flate2::read::GzDecoder::new(File::open(folder.join("lubm1.nt.gz"))?)).lines() {
                words.extend(line?.trim_end_matches('.').trim_end().splitn(3, ' ').map(|term| dataset.code(term)));
            }
            dataset.add("rdf", 3, &words);
        }
        "hmmer" => {
            let entries = fs::read_dir(shared.join(HMMER).join("facts"))?;
            let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Fallible<Vec<_>>>()?;
            paths.sort();
            for path in paths {
                let text = fs::read_to_string(&path)?;
                let arity = text.lines().next().map_or(1, |line| line.split('\t').count());
                let words: Vec<u32> =
                    text.lines().flat_map(|line| line.split('\t')).map(|it| dataset.code(it)).collect();
                dataset.add(&path.file_stem().unwrap_or_default().to_string_lossy(), arity, &words);
            }
        }
        _ => return Ok(None),
    }
    Ok(Some(dataset))
}

/// The generated data set of this name, if there is one. A `tiny` one only serves to test the benchmarks.
pub fn generated(name: &str, tiny: bool) -> Fallible<Option<Dataset>> {
    let size = |full: u32| if tiny { full.div_ceil(16) } else { full };
    let graph = |edges| Dataset::of_pairs([("edge", edges)]);
    let rmat = |copies| graph(generate::rmat(size(512), size(9_206), copies));
    let random = |nodes| graph(generate::random(nodes, nodes, 0));
    let numbered = name.rsplit_once('-').and_then(|(family, number)| Some((family, size(number.parse().ok()?))));
    Ok(Some(match (name, numbered) {
        ("rand1k", _) => random(size(1_000).max(200)),
        ("rand-x10", _) => random(size(10_000)),
        ("rmat1k" | "rmat-x1", _) => rmat(1),
        ("rmat-x10", _) => rmat(10),
        ("lubm1" | "lubm-x1", _) => lubm::generate(1, size(15))?,
        ("lubm-x10", _) => lubm::generate(if tiny { 2 } else { 10 }, size(15))?,
        (_, Some(("star", leaves))) => graph((1..=leaves).map(|leaf| [0, leaf]).collect()),
        (_, Some(("grid", side))) => graph(generate::grid(side)),
        (_, Some(("hub", spokes))) => graph(generate::hub(spokes)),
        (_, Some(("family", people))) => graph(generate::random(people, 2 * people, 0)),
        (_, Some(("pointers", variables))) => Dataset::of_pairs(generate::pointers(variables)),
        _ => return Ok(None),
    }))
}
