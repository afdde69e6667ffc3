//! Figures and tables as `docs/performance.md` shows them. The HTTP benchmark uses this file too.

use std::fs;
use std::path::Path;

use crate::Fallible;

/// Stands for a figure that was not measured.
pub const NOTHING: &str = "–";

pub fn markdown(columns: &str, rows: &[Vec<String>]) -> String {
    let rows: String = rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
    format!("| {columns} |\n|{}\n{rows}\n", "---|".repeat(columns.split(" | ").count()))
}

/// Three significant digits from 1 up, and two below.
pub fn number(figure: f64) -> String {
    match figure {
        _ if figure.is_nan() => NOTHING.to_owned(),
        f64::INFINITY => "∞".to_owned(),
        ..=0.0 | 100.0.. => count(figure),
        10.0.. => format!("{figure:.1}"),
        _ => format!("{figure:.*}", (1.0 - figure.log10().floor()).max(2.0) as usize),
    }
}

/// A whole number with commas.
pub fn count(figure: f64) -> String {
    if !figure.is_finite() {
        return number(figure);
    }
    let mut text = format!("{figure:.0}");
    (1..text.len()).rev().skip(2).step_by(3).for_each(|place| text.insert(place, ','));
    text
}

/// Rewrites what stands between `<!-- SECTION -->` and `<!-- /SECTION -->`.
pub fn replace_section(file: &Path, section: &str, text: &str) -> Fallible {
    let old = fs::read_to_string(file)?;
    let (open, close) = (format!("<!-- {section} -->"), format!("<!-- /{section} -->"));
    let missing = || format!("{} lacks {open} or {close}", file.display());
    let (before, rest) = old.split_once(&open).ok_or_else(missing)?;
    let (_, after) = rest.split_once(&close).ok_or_else(missing)?;
    Ok(fs::write(file, format!("{before}{open}\n\n{text}{close}{after}"))?)
}

/// Interpolates between neighbours, so that the median of two is their mean.
pub fn quantile(values: impl Iterator<Item = f64>, fraction: f64) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
    let place = last as f64 * fraction;
    let (below, above) = (values[place.floor() as usize], values[place.ceil() as usize]);
    if below == above { below } else { below + (above - below) * place.fract() }
}

pub fn hardware() -> String {
    let field = |file: &str, name: &str| {
        let text = fs::read_to_string(file).ok()?;
        Some(text.lines().find(|line| line.starts_with(name))?.split_once(':')?.1.trim().to_owned())
    };
    let processor = field("/proc/cpuinfo", "model name").unwrap_or_else(|| std::env::consts::ARCH.to_owned());
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let kilobytes = field("/proc/meminfo", "MemTotal").and_then(|text| text.split(' ').next()?.parse::<u64>().ok());
    let memory = kilobytes.map(|kilobytes| format!("{} GB, ", kilobytes >> 20)).unwrap_or_default();
    format!("{processor}, {cores} cores, {memory}{}", std::env::consts::OS)
}
