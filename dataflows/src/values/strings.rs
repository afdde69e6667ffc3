//! Case, trimming, replacing and splitting. These functors take strings, and never the spelling of an RDF term.

use std::fmt::Write;

use super::{Fault, Functor, Value, numeric, regex, text};

pub(super) fn apply(functor: Functor, arguments: &[Value]) -> Result<Option<Value>, Fault> {
    use Functor::*;
    use Value::Symbol;
    if let Some(term) = arguments.iter().find(|argument| matches!(argument, Value::Rdf(_))) {
        let (name, term) = (functor.spelling(), text::excerpt(term));
        return Err(Fault::Undefined(format!(
            "`{name}` takes a string, which `str` gives, and not the RDF term {term}"
        )));
    }
    let truth = |holds: bool| Ok(Some(Value::Number(holds.into())));
    let result: String = match (functor, arguments) {
        (Ucase, [Symbol(text)]) => text.to_uppercase(),
        (Lcase, [Symbol(text)]) => text.to_lowercase(),
        (Trim, [Symbol(text)]) => text.trim().into(),
        (EncodeForUri, [Symbol(text)]) => percent_encoded(text),
        (StrStarts, [Symbol(text), Symbol(start)]) => return truth(text.starts_with(&**start)),
        (StrEnds, [Symbol(text), Symbol(end)]) => return truth(text.ends_with(&**end)),
        (StrBefore, [Symbol(text), Symbol(mark)]) => text.split_once(&**mark).unwrap_or_default().0.into(),
        (StrAfter, [Symbol(text), Symbol(mark)]) => text.split_once(&**mark).unwrap_or_default().1.into(),
        (LangMatches, [Symbol(tag), Symbol(range)]) => return truth(is_in_range(tag, range)),
        (Replace, [Symbol(text), Symbol(old), Symbol(_)]) if old.is_empty() => text.to_string(),
        (Replace, [Symbol(text), Symbol(old), Symbol(new)]) => {
            if text.matches(&**old).count().saturating_mul(new.len()) > text::MAX_STRING_BYTES {
                return Err(text::too_long());
            }
            text.replace(&**old, new)
        }
        (RegexReplace, [Symbol(text), Symbol(pattern), Symbol(new)]) => regex::replace(text, pattern, new)?,
        (SplitCount, [Symbol(text), Symbol(mark)]) => return Ok(Some((parts(text, mark).count() as i64).into())),
        (Split, [whole @ Symbol(text), Symbol(mark), position]) if let Some(position) = numeric::integer(position) => {
            let index = if position < 0 { position + parts(text, mark).count() as i128 } else { position };
            let part = usize::try_from(index).ok().and_then(|index| parts(text, mark).nth(index));
            let missing = || Fault::Undefined(format!("`split` finds no part {position} in {}", text::excerpt(whole)));
            part.ok_or_else(missing)?.into()
        }
        _ => return Ok(None),
    };
    if result.len() > text::MAX_STRING_BYTES { Err(text::too_long()) } else { Ok(Some(result.into())) }
}

/// The parts between the marks, or the characters if the mark is empty.
fn parts<'a>(text: &'a str, mark: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(mark).filter(move |part| !(mark.is_empty() && part.is_empty()))
}

fn percent_encoded(text: &str) -> String {
    let mut encoded = String::with_capacity(text.len());
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte) {
            encoded.push(byte.into());
        } else {
            let _ = write!(encoded, "%{byte:02X}");
        }
    }
    encoded
}

/// Whether a language tag such as `de-ch` lies in a range such as `de` or `*`.
fn is_in_range(tag: &str, range: &str) -> bool {
    let starts_with_range =
        |(start, rest): (&str, &str)| start.eq_ignore_ascii_case(range) && (rest.is_empty() || rest.starts_with('-'));
    if range == "*" { !tag.is_empty() } else { tag.split_at_checked(range.len()).is_some_and(starts_with_range) }
}
