//! What to tell someone who calls tidelog as they would call Soufflé.

use clap::error::{ContextKind, ContextValue, Error, ErrorKind};

/// Soufflé's options that tidelog lacks, with what takes their place.
const REPLACED: [(&[&str], &str); 7] = [
    (
        &["-c", "--compile", "-C", "--compile-many", "-o", "--dl-program", "-g", "--generate", "-G", "--generate-many"],
        "tidelog has no compile step: leave this option out",
    ),
    (&["-m", "--magic-transform"], "use --query, or put `.pragma \"magic-transform\" \"*\"` in the program"),
    (&["--legacy"], "put `.pragma \"legacy\"` in the program"),
    (&["-t", "--provenance"], "`tidelog why PROGRAM FACT` shows a proof"),
    (&["--show", "-r", "--debug-report"], "`tidelog explain PROGRAM` shows the rewritten rules and the plan"),
    (&["-a", "--auto-schedule"], "tidelog orders joins by itself: leave this option out"),
    (&["--no-warn"], "warnings go to standard error, and cannot be turned off"),
];

/// Replaces clap's tip to put an unknown option after `--`, which would hand it to timely.
pub fn improve(mut error: Error, lacks_command: bool) -> Error {
    let tip = match (error.kind(), error.get(ContextKind::InvalidArg)) {
        (ErrorKind::InvalidSubcommand, _) if error.get(ContextKind::SuggestedSubcommand).is_some() => return error,
        (ErrorKind::InvalidSubcommand | ErrorKind::UnknownArgument, _) if lacks_command => {
            Some("a command comes first, as in `tidelog run PROGRAM -F facts -D out`")
        }
        (ErrorKind::UnknownArgument, Some(ContextValue::String(given))) => {
            REPLACED.iter().find(|(options, _)| options.contains(&given.as_str())).map(|(_, tip)| *tip)
        }
        _ => return error,
    };
    error.remove(ContextKind::Suggested);
    if let Some(tip) = tip {
        error.remove(ContextKind::SuggestedArg);
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    error
}
