//! Runs the tutorial and the guides as they are written, with `sh` and `curl`, but on a free port.
//!
//! A block of `console` has commands, each followed by its output. Any other block is a file, and the last code span before
//! it is its name.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::{env, fs};

use crate::process::Server;
use crate::{Scratch, TIDELOG};

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn follow(page: &str) {
    let (page, scratch) = (fs::read_to_string(in_checkout(page)).unwrap(), Scratch::with(""));
    let (parts, mut server, mut commands) = (Vec::from_iter(page.split("```")), None, 0);
    for [prose, block] in parts.as_chunks().0 {
        let (language, text) = block.split_once('\n').unwrap();
        if language != "console" {
            scratch.write(prose.rsplit('`').nth(1).unwrap(), text);
        }
        for step in block.split("\n$ ").skip(1) {
            let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
            assert_eq!(run(command, &scratch, &mut server).trim_end(), expected.trim_end(), "{command}");
            commands += 1;
        }
    }
    assert!(commands > 1);
}

fn run(command: &str, scratch: &Scratch, server: &mut Option<Server>) -> String {
    if let Some(arguments) = command.strip_prefix("tidelog serve ") {
        *server = Some(scratch.serve(arguments.trim_end_matches('&')));
    } else if command.starts_with("kill -9 ") {
        *server = None;
    } else if !command.starts_with("URL=") {
        assert!(!command.contains("://"), "every address comes from $URL: {command}");
        let url = server.as_ref().map(|server| format!("http://{}", server.address)).unwrap_or_default();
        let path = format!("{}:{}", Path::new(TIDELOG).parent().unwrap().display(), env::var("PATH").unwrap());
        let mut shell = scratch.program("sh");
        shell.args(["-c", command]).env("URL", url).env("PATH", path).env("no_proxy", "*").stdout(Stdio::piped());
        return String::from_utf8(shell.output().unwrap().stdout).unwrap();
    }
    String::new()
}

#[test]
fn the_tutorial_tells_the_truth() {
    follow("docs/tutorial.md");
}

#[test]
fn the_guides_tell_the_truth() {
    ["access-control", "program-analysis", "rdf"].iter().for_each(|guide| follow(&format!("docs/guides/{guide}.md")));
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let folders = [".", "benches", "data", "docs", "docs/guides", "docs/internals", "docs/reference"];
    let files =
        folders.iter().flat_map(|folder| fs::read_dir(in_checkout(folder)).unwrap()).map(|file| file.unwrap().path());
    for page in files.filter(|file| file.extension().is_some_and(|extension| extension == "md")) {
        let text = fs::read_to_string(&page).unwrap();
        for link in
            text.split("](").skip(1).filter_map(|rest| rest.split(')').next()).filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let anchor_of = |line: &str| {
                let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
                title.replace(|character: char| !character.is_alphanumeric() && !"-_".contains(character), "")
            };
            let has_anchor = |text: String| text.lines().any(|line| line.starts_with('#') && anchor_of(line) == anchor);
            let exists =
                if anchor.is_empty() { target.exists() } else { fs::read_to_string(target).is_ok_and(has_anchor) };
            assert!(exists, "{} links to {link}", page.display());
        }
    }
}
