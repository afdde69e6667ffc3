//! Finds the name that a misspelt one was probably meant to be.

use crate::model::error::Error;
use crate::model::names::is_made_up;

/// The name among `known` that `name` is most likely a misspelling of, if any is near enough.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let (lower, allowed) = (name.to_lowercase(), (name.len() + 1) / 3);
    let distance = |other: &str| match other.rsplit_once('.') {
        Some((_, last)) if last == name => 1,
        _ if name.len() > 100 || other.len().abs_diff(name.len()) > allowed => usize::MAX,
        _ => strsim::osa_distance(&lower, &other.to_lowercase()),
    };
    let others = known.into_iter().filter(|other| *other != name && !is_made_up(other));
    let (distance, best) = others.map(|other| (distance(other), other)).min()?;
    (distance <= allowed).then_some(best)
}

pub trait Suggest {
    /// Adds a did-you-mean, if one of `known` is near `name`.
    fn suggest<'a>(self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self;
}

impl Suggest for Error {
    fn suggest<'a>(self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
        match nearest(name, known) {
            Some(meant) => self.note(format!("did you mean `{meant}`?")),
            None => self,
        }
    }
}
