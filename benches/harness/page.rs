//! What a suite has to say: its main figures for `docs/performance.md`, the others for `benches/README.md`, and its
//! verdicts on our own targets, which only the terminal shows.

use std::fs;
use std::path::{Path, PathBuf};

use crate::Fallible;
use crate::chart::{self, Chart};
use crate::report::{NOTHING, markdown};
pub use crate::report::{count, number};
use crate::results::{Measurement, Outcome, Results};

#[derive(Clone, Copy)]
pub enum Bound {
    Below(f64),
    AtMost(f64),
    AtLeast(f64),
}

/// For whom some figures are.
#[derive(Clone, Copy)]
pub enum Audience {
    Users,
    Contributors,
}

impl Audience {
    pub const ALL: [Audience; 2] = [Audience::Users, Audience::Contributors];

    pub fn file(self) -> &'static Path {
        Path::new(["docs/performance.md", "benches/README.md"][self as usize])
    }
}

pub struct Page {
    root: PathBuf,
    /// For whom whatever is added next is.
    pub audience: Audience,
    section: &'static str,
    targets: Vec<Vec<String>>,
    bodies: [String; 2],
}

impl Page {
    pub fn new(root: PathBuf, section: &'static str) -> Page {
        Page { root, audience: Audience::Contributors, section, targets: Vec::new(), bodies: Default::default() }
    }

    pub fn paragraph(&mut self, text: &str) {
        self.bodies[self.audience as usize] += &format!("{text}\n\n");
    }

    /// Adds a table, less its columns with nothing measured, unless that leaves no figures. `columns` are separated by ` | `.
    pub fn table(&mut self, caption: &str, columns: &str, mut rows: Vec<Vec<String>>) {
        let mut columns: Vec<&str> = columns.split(" | ").collect();
        for column in (0..columns.len()).rev() {
            if rows.iter().all(|row| row[column] == NOTHING) {
                columns.remove(column);
                rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        if columns.len() > 1 {
            self.bodies[self.audience as usize] += &format!("{caption}\n\n{}", markdown(&columns.join(" | "), &rows));
        }
    }

    /// Says which of the named ratios are above 1, if any is. A cell without figures says so in its table.
    pub fn losses(&mut self, opening: &str, ratios: &[(String, f64)]) {
        let lost = ratios.iter().filter(|(_, ratio)| *ratio > 1.0 && ratio.is_finite());
        let lost: Vec<String> = lost.map(|(name, ratio)| format!("{name} ({} times)", number(*ratio))).collect();
        if !lost.is_empty() {
            self.paragraph(&format!("{opening} {}.", lost.join(", ")));
        }
    }

    /// Draws `charts/SECTION-NAME.svg` and shows it, unless it has no points.
    pub fn chart(&mut self, name: &str, chart: &Chart) -> Fallible {
        if let Some(svg) = chart::draw(chart)? {
            let file = format!("charts/{}-{name}.svg", self.section);
            let folder = self.root.join(self.audience.file()).with_file_name("");
            fs::create_dir_all(folder.join("charts"))?;
            fs::write(folder.join(&file), svg)?;
            self.paragraph(&format!("![{}]({file})", chart.title));
        }
        Ok(())
    }

    pub fn target(&mut self, what: &str, measured: f64, bound: Bound) {
        self.judge(what, bound.text(), number(measured), (!measured.is_nan()).then(|| bound.admits(measured)));
    }

    /// A target that every named figure must meet.
    pub fn target_for_each(&mut self, what: &str, figures: &[(String, f64)], bound: Bound) {
        let known = known(figures);
        let within = known.iter().filter(|(_, figure)| bound.admits(*figure)).count();
        let measured = bound.worst(&known).map_or_else(
            || number(f64::NAN),
            |(name, figure)| format!("{within} of {}; worst {} ({name})", known.len(), number(*figure)),
        );
        self.judge(what, bound.text() + " each", measured, (!known.is_empty()).then_some(within == known.len()));
    }

    /// A target for the geometric mean of named ratios, none of which may pass twice the limit.
    pub fn target_for_mean(&mut self, what: &str, ratios: &[(String, f64)], limit: f64) {
        let (known, mean) = (known(ratios), geometric_mean(ratios.iter().map(|(_, ratio)| *ratio)));
        let worst = Bound::AtMost(limit).worst(&known);
        let measured = worst.map_or_else(
            || number(f64::NAN),
            |(name, ratio)| format!("{} over {}; worst {} ({name})", number(mean), known.len(), number(*ratio)),
        );
        let met = worst.map(|(_, ratio)| mean <= limit && *ratio <= 2.0 * limit);
        self.judge(what, format!("mean ≤ {limit}, each ≤ {}", 2.0 * limit), measured, met);
    }

    fn judge(&mut self, what: &str, goal: String, measured: String, met: Option<bool>) {
        let verdict = met.map_or("not measured", |met| if met { "met" } else { "**missed**" });
        self.targets.push(vec![what.to_owned(), goal, measured, verdict.to_owned()]);
    }

    pub fn verdicts(&self) -> String {
        if self.targets.is_empty() {
            String::new()
        } else {
            markdown("target | goal | measured | verdict", &self.targets)
        }
    }

    /// The section for an audience, if there is anything in it.
    pub fn finish(&self, audience: Audience, results: &Results) -> Option<String> {
        let body = Some(&self.bodies[audience as usize]).filter(|body| !body.is_empty())?;
        let runs = results.cells.iter().filter(|cell| cell.outcome == Outcome::Measured).map(|cell| cell.runs.len());
        let (fewest, most) = (runs.clone().min().unwrap_or(0), runs.max().unwrap_or(0));
        let runs = if fewest == most { most.to_string() } else { format!("{fewest} to {most}") };
        let mut text = format!("Measured on {}. Runs of each cell: {runs}.", results.hardware);
        for (source, label) in [("generated", "Generated data"), ("absent", "Left out for lack of data")] {
            let names: Vec<&str> = results.sources.iter().filter(|it| it.1 == source).map(|it| it.0.as_str()).collect();
            if !names.is_empty() {
                text += &format!(" {label}: {}.", names.join(", "));
            }
        }
        if results.merged {
            text += " Some cells were measured in a later run than the others.";
        }
        if !results.optimised {
            text += " **Tidelog was built without optimisation.**";
        }
        Some(format!("{body}{text}\n\n"))
    }
}

impl Bound {
    fn admits(self, figure: f64) -> bool {
        match self {
            Bound::Below(limit) => figure < limit,
            Bound::AtMost(limit) => figure <= limit,
            Bound::AtLeast(limit) => figure >= limit,
        }
    }

    fn worst<'a>(self, figures: &[&'a (String, f64)]) -> Option<&'a (String, f64)> {
        let sign = if matches!(self, Bound::AtLeast(_)) { -1.0 } else { 1.0 };
        figures.iter().copied().max_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1)))
    }

    fn text(self) -> String {
        match self {
            Bound::Below(limit) => format!("< {limit}"),
            Bound::AtMost(limit) => format!("≤ {limit}"),
            Bound::AtLeast(limit) => format!("≥ {limit}"),
        }
    }
}

fn known(figures: &[(String, f64)]) -> Vec<&(String, f64)> {
    figures.iter().filter(|(_, figure)| !figure.is_nan()).collect()
}

/// One figure for each name.
pub fn by_name(names: &[&str], figure: impl Fn(&str) -> f64) -> Vec<(String, f64)> {
    names.iter().map(|&name| (name.to_owned(), figure(name))).collect()
}

pub fn geometric_mean(ratios: impl Iterator<Item = f64>) -> f64 {
    let logarithms: Vec<f64> = ratios.filter(|ratio| !ratio.is_nan()).map(f64::ln).collect();
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

/// The greatest of some named figures with its name, as a cell of a table.
pub fn greatest(figures: &[(String, f64)]) -> String {
    let greatest = known(figures).into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
    greatest.map_or_else(|| NOTHING.to_owned(), |(name, figure)| format!("{} on {name}", number(*figure)))
}

/// A cell's figures, or why it has none.
pub fn show(cell: &Measurement, figures: impl Fn(&Measurement) -> String) -> String {
    match cell.outcome {
        Outcome::Measured => figures(cell),
        Outcome::Skipped => "skipped".to_owned(),
        Outcome::NotBuilt => "not built".to_owned(),
        Outcome::Absent => NOTHING.to_owned(),
        Outcome::OverSeconds(seconds) => format!("over {seconds} s"),
        Outcome::OverMb(megabytes) => format!("over {megabytes} MB"),
        Outcome::Refused => "refused".to_owned(),
        Outcome::Failed(_) => "**failed**".to_owned(),
        Outcome::Wrong(_) => "**wrong answer**".to_owned(),
    }
}

pub fn seconds(cell: &Measurement, step: usize) -> String {
    show(cell, |cell| number(cell.seconds(step)))
}

pub fn milliseconds(cell: &Measurement, step: usize) -> String {
    show(cell, |cell| number(1e3 * cell.seconds(step)))
}

/// A quantile of the times of all steps from `first` on, in milliseconds.
pub fn latency(cell: &Measurement, first: usize, fraction: f64) -> String {
    show(cell, |cell| number(1e3 * cell.latency(first.., fraction)))
}

pub fn megabytes(cell: &Measurement) -> String {
    show(cell, |cell| count(cell.peak_mb()))
}
