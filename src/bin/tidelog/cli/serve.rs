//! `tidelog serve`.

use std::io::{self, IsTerminal};
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueHint};
use tracing::Level;

use super::Failure;
use super::arguments::{ClusterArguments, SharedArguments, one_of, seconds};
use crate::server::{self, Guard, Limits, Settings};

const LEVELS: [(&str, Level); 4] =
    [("error", Level::ERROR), ("warn", Level::WARN), ("info", Level::INFO), ("debug", Level::DEBUG)];

#[derive(Args)]
pub struct Serve {
    /// The Datalog program to begin with [default: the stored one, or an empty one]
    #[arg(value_hint = ValueHint::FilePath)]
    program: Option<PathBuf>,

    /// Keep facts, rules and queries in DIR, and sync each batch before it is acknowledged
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    data_dir: Option<PathBuf>,

    /// The address to listen on; any but loopback needs a token, and port 0 takes a free port
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7878", value_parser = address)]
    listen: SocketAddr,

    /// A file with the bearer token that requests must send [default: the variable TIDELOG_TOKEN, if set]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    token_file: Option<PathBuf>,

    /// A file with a second token, which may only read [default: the variable TIDELOG_READ_TOKEN, if set]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    read_token_file: Option<PathBuf>,

    /// The form of the log on standard error [default: text on a terminal, otherwise json]
    #[arg(long, value_name = "FORM", value_parser = one_of(&[("json", true), ("text", false)]))]
    log_format: Option<bool>,

    /// The least that is logged; debug adds each request and epoch
    #[arg(long, value_name = "LEVEL", default_value = "info", value_parser = one_of(&LEVELS))]
    log_level: Level,

    /// Refuse a larger request body
    #[arg(long, value_name = "BYTES", default_value_t = 16 << 20, value_parser = up_to(1 << 30), help_heading = "Limits")]
    max_body: usize,

    /// Answer 429 while so many requests wait for the engine, or so many reads for a thread
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = up_to(1 << 20), help_heading = "Limits")]
    max_queue: usize,

    /// Answer 429 to a subscriber beyond so many
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = up_to(1 << 20), help_heading = "Limits")]
    max_subscribers: usize,

    /// Drop a subscriber whose unread events grow past this
    #[arg(long, value_name = "BYTES", default_value_t = 4 << 20, value_parser = up_to(1 << 30), help_heading = "Limits")]
    max_backlog: usize,

    /// Reject a query, proof or new subscription that takes longer
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds, help_heading = "Limits")]
    read_timeout: Duration,

    /// Fail /healthz while the engine has been at one batch for longer
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, help_heading = "Limits")]
    stuck_after: Duration,

    #[command(flatten)]
    shared: SharedArguments,

    #[command(flatten)]
    cluster: ClusterArguments,
}

fn up_to(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let addresses =
        text.to_socket_addrs().map_err(|error| format!("{error}; write HOST:PORT, as in 127.0.0.1:7878"))?;
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "that name has no address".to_owned())
}

fn token(file: Option<&Path>, variable: &str) -> Result<Option<String>, Failure> {
    let Some(path) = file else {
        return Ok(std::env::var_os(variable).map(|token| token.to_string_lossy().into_owned()));
    };
    std::fs::read_to_string(path)
        .map(Some)
        .map_err(|error| Failure::io(format_args!("read {}", path.display()), &error))
}

impl Serve {
    pub fn execute(self) -> Result<(), Failure> {
        let (mut options, program) = self.shared.prepare(self.program.as_deref())?;
        self.cluster.apply(&mut options);
        options.data_dir.clone_from(&self.data_dir);
        if tidelog::follow(&options)? {
            return Ok(());
        }
        let read_token = token(self.read_token_file.as_deref(), "TIDELOG_READ_TOKEN")?;
        let guard = Guard::new(
            self.listen,
            token(self.token_file.as_deref(), "TIDELOG_TOKEN")?.as_deref(),
            read_token.as_deref(),
        );
        let guard = guard.map_err(|cause| Failure::Usage(format!("error: {cause}")))?;
        let program = program?;
        let limits = Limits {
            body_bytes: self.max_body,
            queue: self.max_queue,
            subscribers: self.max_subscribers,
            backlog_bytes: self.max_backlog,
            read_timeout: self.read_timeout,
            stuck_after: self.stuck_after,
        };
        self.start_log();
        server::serve(Settings { address: self.listen, guard, limits }, options, program)
    }

    fn start_log(&self) {
        // A log that nobody reads any more is no reason to stop serving.
        let log = tracing_subscriber::fmt().with_writer(io::stderr).log_internal_errors(false);
        let log = log.with_max_level(self.log_level).with_target(false);
        if self.log_format.unwrap_or(!io::stderr().is_terminal()) {
            log.json().flatten_event(true).init();
        } else {
            log.init();
        }
    }
}
