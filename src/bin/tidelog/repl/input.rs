//! What a person typed: whether it is finished, and what it asks for.

use tidelog::Syntax;

/// The name of each command, with its arguments and its line of help.
pub const COMMANDS: [(&str, &str, &str); 14] = [
    ("watch", "[ATOM]", "show the facts that match, and from now on their changes; alone, list the watches"),
    ("unwatch", "[ATOM]", "end one watch, or all"),
    ("why", "FACT", "prove a fact, or show where each rule for it fails"),
    ("explain", "[ATOM]", "show the rewritten rules and the plan, for the program or for one query"),
    ("load", "[REL] FILE", "add a program, or the facts of a data file to REL"),
    ("save", "FILE", "write the program and all base facts, for :load"),
    ("program", "", "show the rules in force"),
    ("relations", "", "list the relations"),
    ("begin", "", "gather the changes that follow into one batch"),
    ("commit", "", "apply that batch"),
    ("abort", "", "discard it"),
    ("help", "", "show this"),
    ("quit", "", "leave, as Ctrl-D does"),
    ("exit", "", "the same"),
];

#[derive(Debug, PartialEq)]
pub enum Entry<'a> {
    Blank,
    /// The command's name, which may be unknown, and the rest of the line.
    Command(&'a str, &'a str),
    Query(&'a str),
    /// Statements to commit. `is_signed` says that they are written with `+` and `-`, as in a batch, and not as in a
    /// program.
    Changes {
        is_signed: bool,
    },
    /// More lines must follow.
    Unfinished,
}

/// Splits a command into its name and its argument, or returns `None` if `text` is no command. A command starts with
/// `:`. A known name is also accepted bare or after a `.`, where the text cannot be Datalog.
pub fn command(text: &str) -> Option<(&str, &str)> {
    let text = text.trim();
    let bare = text.strip_prefix([':', '.']).unwrap_or(text);
    let (name, rest) = bare.split_at(bare.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(bare.len()));
    let is_known = COMMANDS.iter().any(|(known, ..)| *known == name);
    let stands_alone =
        matches!(rest, "" | ".") || rest.starts_with(' ') && !rest.trim_start().starts_with(['(', ':', '<']);
    let is_directive = text.starts_with(".load") && rest.contains('"') && !rest.trim_start().starts_with('"');
    let is_command = text.starts_with(':') && !name.is_empty() || is_known && stands_alone && !is_directive;
    is_command.then(|| (name, if rest == "." { "" } else { rest.trim() }))
}

pub fn classify(text: &str, syntax: Syntax) -> Entry<'_> {
    if let Some((name, rest)) = command(text) {
        return Entry::Command(name, rest);
    }
    let Some(code) = code_of(text, syntax) else { return Entry::Unfinished };
    let code = code.trim();
    let depth = code.matches(['(', '[', '{']).count() as isize - code.matches([')', ']', '}']).count() as isize;
    let last_line = code.lines().next_back().unwrap_or_default().trim_start_matches(['+', '-', ' ', '\t']);
    let is_directive = (code.trim_start_matches(['+', '-', ' ']).starts_with(['.', '#'])
        || last_line.starts_with(['.', '#']))
        && !code.ends_with([',', '|', '=', ':', '\\']);
    let is_query = code.starts_with("?-") || code.ends_with('?') && !code.starts_with(['+', '-']);
    // An empty line ends any entry but a `.comp`, so that a typing mistake gets an error and not more prompts.
    let is_cut_off = text.lines().next_back().is_some_and(|line| line.trim().is_empty()) && !code.contains(".comp");
    let is_finished = depth <= 0 && (is_query || is_directive || code.ends_with('.'));
    match code {
        "" => Entry::Blank,
        _ if !is_finished && !is_cut_off => Entry::Unfinished,
        _ if is_query => Entry::Query(text),
        _ => Entry::Changes { is_signed: code.starts_with(['+', '-']) || code.starts_with(".unload") },
    }
}

/// The text without its comments and the insides of its strings and IRIs. `None` if a comment is still open.
fn code_of(mut text: &str, syntax: Syntax) -> Option<String> {
    let (mut code, is_prolog) = (String::new(), syntax == Syntax::Prolog);
    while let Some(first) = text.chars().next() {
        let line = text.split('\n').next().unwrap_or_default();
        let iri = line.strip_prefix('<').and_then(|rest| rest.split_once('>')).map(|(iri, _)| iri);
        let length = if let Some(comment) = text.strip_prefix("/*") {
            comment.find("*/")? + 4
        } else if text.starts_with("//") || is_prolog && first == '%' {
            line.len()
        } else if first == '"' || is_prolog && first == '\'' {
            code.push('s');
            let mut escaped = false;
            let closes = |c: char| {
                !std::mem::replace(&mut escaped, false) && {
                    escaped = c == '\\';
                    c == first
                }
            };
            match line[1..].find(closes) {
                Some(end) => end + 2,
                // No later line can close the string. The entry is made to look finished, so that the parser reports
                // it.
                None => return Some(code.replace(['(', '[', '{'], "") + "."),
            }
        } else if let Some(iri) = iri.filter(|iri| iri.contains(':') && !iri.contains([' ', '"'])) {
            code.push('s');
            iri.len() + 2
        } else {
            code.push(first);
            first.len_utf8()
        };
        text = &text[length..];
    }
    Some(code)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(text: &str) -> Entry<'_> {
        classify(text, Syntax::Souffle)
    }

    #[test]
    fn a_statement_goes_on_until_its_full_stop() {
        for text in
            ["p(x) :-\n", "p(\"a.\"\n", "p(1) // done.\n", "/* p(1).\n", ".decl p(x: number,\n", ".comp C {\n\n"]
        {
            assert_eq!(entry(text), Entry::Unfinished, "{text}");
        }
        let texts =
            ["p(\"(\\\"\").\n", "p(<http://x/(>). // so\n", ".output p\n", "p(1\n\n", "p(\"a).\n", ".load e \"f\"\n"];
        for text in texts {
            assert_eq!(entry(text), Entry::Changes { is_signed: false }, "{text}");
        }
    }

    #[test]
    fn a_relation_may_have_the_name_of_a_command() {
        assert_eq!(entry("watch p(x)\n"), Entry::Command("watch", "p(x)"));
        assert_eq!(entry("commit.\n"), Entry::Command("commit", ""));
        for text in ["watch(1).\n", "watch (1).\n", "help :- p(1).\n", "load.size(1).\n"] {
            assert_eq!(entry(text), Entry::Changes { is_signed: false }, "{text}");
        }
    }
}
