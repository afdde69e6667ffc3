//! Runs `docs/access-control.md` as it is written, with `sh` and `curl`, but on a free port.

use std::process::Stdio;

use crate::Scratch;
use crate::process::Server;

const PAGE: &str = include_str!("../../docs/access-control.md");

fn blocks(language: &str) -> impl Iterator<Item = &'static str> {
    PAGE.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language))
}

#[test]
fn the_access_control_page_tells_the_truth() {
    let scratch = Scratch::with("");
    scratch.write("access.dl", blocks("datalog").next().unwrap().trim_start());
    let steps: Vec<&str> = blocks("console").flat_map(|block| block.split("\n$ ").skip(1)).collect();
    assert!(steps.len() > 10);
    let mut server: Option<Server> = None;
    for step in steps {
        let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
        if let Some(arguments) = command.strip_prefix("tidelog serve ") {
            server = Some(scratch.serve(arguments.trim_end_matches('&')));
        } else if command.starts_with("kill -9 ") {
            server = None;
        } else if !command.starts_with("URL=") {
            assert!(!command.contains("://"), "every address comes from $URL: {command}");
            let url = format!("http://{}", server.as_ref().unwrap().address);
            let mut shell = scratch.program("sh");
            shell.args(["-c", command]).env("URL", url).env("no_proxy", "*").stdout(Stdio::piped());
            let output = String::from_utf8(shell.output().unwrap().stdout).unwrap();
            assert_eq!(output.trim_end(), expected.trim_end(), "{command}");
        }
    }
}
