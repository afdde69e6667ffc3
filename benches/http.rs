//! Writes and reads over HTTP on loopback. Run it with `cargo bench --bench http`.
//!
//! Each writer replaces its own membership of a group, one batch after another, so the live size is constant. The same
//! load without a data folder shows what the engine and HTTP allow.

#[path = "../tests/server/client.rs"]
#[allow(dead_code)]
mod client;
#[path = "../tests/server/process.rs"]
#[allow(dead_code)]
mod process;
#[path = "harness/report.rs"]
mod report;

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use serde::{Deserialize, Serialize};
use serde_json::json;

use self::client::Client;
use self::process::Server;
use self::report::{count, hardware, markdown, number, quantile, replace_section};

type Fallible<T = ()> = Result<T, Box<dyn std::error::Error>>;

const CLIENTS: [usize; 3] = [1, 4, 16];
const ROUNDS: usize = 3;
const DURATION: Duration = Duration::from_secs(2);
const MOST_BATCHES: usize = 1_000_000;
const GROUPS: usize = 1000;
const GRANTS: usize = 10;
const USERS: usize = 500_000;
const POLICY: &str = "
    granted(who, thing) :- grant(who, thing).
    granted(who, thing) :- member(who, group), granted(group, thing).
    granted(who, thing) :- inside(thing, folder), granted(who, folder).\n";

#[derive(Serialize, Deserialize)]
struct Run {
    durable: bool,
    clients: usize,
    batches_per_second: f64,
    batches_per_epoch: f64,
    median_ms: f64,
    p99_ms: f64,
}

/// Returns the seconds that each batch took.
fn write(mut client: Client, user: usize, end: Instant) -> Vec<f64> {
    let timed = |n: usize| {
        let batch = format!("-member({user}, {}). +member({user}, {}).", n % GROUPS, (n + 1) % GROUPS);
        let start = Instant::now();
        assert_eq!(client.request("POST /v1/changes", &[], batch.as_bytes()).expect("an answer").status, 200);
        start.elapsed().as_secs_f64()
    };
    (0..MOST_BATCHES).take_while(|_| Instant::now() < end).map(timed).collect()
}

fn measure(durable: bool, clients: usize, duration: Duration) -> Fallible<Run> {
    // The system's temporary folder may be in memory, where a sync costs nothing.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let program = format!(
        ".decl member(user: number, group: number) .output reads
        grant(group, group * {GRANTS} + n) :- group = range(0, {GROUPS}), n = range(0, {GRANTS}).
        reads(user, document) :- member(user, group), grant(group, document)."
    );
    fs::write(folder.path().join("p.dl"), program)?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_tidelog"));
    command.current_dir(&folder).env_remove("TIDELOG_TOKEN").args(["serve", "p.dl", "-w", "1"]);
    let (server, start) = (Server::ready(command.args(durable.then_some("--data-dir=state"))), Instant::now());
    let times: Vec<Vec<f64>> = thread::scope(|scope| {
        let spawn = |(client, user)| scope.spawn(move || write(client, user, start + duration));
        let writers: Vec<_> = (0..clients).map(|user| (server.client(), user)).map(spawn).collect();
        writers.into_iter().map(|writer| writer.join().expect("a client")).collect()
    });
    let seconds = start.elapsed().as_secs_f64();
    let expected = times
        .iter()
        .enumerate()
        .flat_map(|(user, own)| (0..GRANTS).map(move |n| json!([user, own.len() % GROUPS * GRANTS + n])));
    if server.rows("reads(u, d)") != expected.collect::<serde_json::Value>() {
        return Err("the server's last answer is wrong".into());
    }
    let times = times.concat();
    let [median_ms, p99_ms] = [0.5, 0.99].map(|fraction| 1e3 * quantile(times.iter().copied(), fraction));
    let (batches, epochs) = (times.len() as f64, server.metric("epoch").as_f64().ok_or("no epoch")?);
    Ok(Run {
        durable,
        clients,
        batches_per_second: batches / seconds,
        batches_per_epoch: batches / epochs,
        median_ms,
        p99_ms,
    })
}

/// Checks of access rights that are derived on demand, as the kind of request and how many are answered in a second.
fn measure_checks(users: usize, duration: Duration) -> Fallible<Vec<(String, f64)>> {
    // Groups and folders are trees with six children to a node, and each group may read the folder with its number.
    let (folder, groups) = (tempfile::tempdir()?, users / 10);
    let mut program = String::from(POLICY);
    for node in 1..users {
        program += &format!("member({node}, {0}). inside({node}, {0}).\n", node / 6);
    }
    program.extend((groups / 100..groups).map(|group| format!("grant({group}, {group}).\n")));
    fs::write(folder.path().join("p.dl"), program)?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_tidelog"));
    let server =
        Server::ready(command.current_dir(&folder).env_remove("TIDELOG_TOKEN").args(["serve", "p.dl", "-w", "1"]));
    let above = |node: usize| std::iter::successors(Some(node), |node| (*node > 0).then_some(node / 6));
    let may_read =
        |who, thing| above(who).any(|own| (groups / 100..groups).contains(&own) && above(thing).any(|it| it == own));

    let (mut client, mut random, mut rates) = (server.client(), fastrand::Rng::with_seed(1), Vec::new());
    for (kind, at_once) in
        [("`GET /healthz`, for comparison", 0), ("one check a request", 1), ("1,000 checks a request", 1000)]
    {
        let (mut spent, mut count) = (Duration::ZERO, 0);
        while spent < duration {
            let pair = |who: usize, distance: usize| (who, (who + distance) % users);
            let pairs = Vec::from_iter((0..at_once).map(|_| pair(random.usize(..users), random.usize(..2000))));
            let queries =
                pairs.iter().map(|(who, thing)| json!({"q": "granted(w, t)", "params": {"w": who, "t": thing}}));
            let body = json!({"queries": Vec::from_iter(queries)}).to_string();
            let (line, body) = if at_once == 0 { ("GET /healthz", "") } else { ("POST /v1/query", &*body) };
            let start = Instant::now();
            let reply = client.request(line, &[], body.as_bytes())?;
            (spent, count) = (spent + start.elapsed(), count + at_once.max(1));
            let answers = reply.json(200)["answers"].take();
            let is_right = |(at, &(who, thing)): (usize, _)| (answers[at]["rows"] != json!([])) == may_read(who, thing);
            if !pairs.iter().enumerate().all(is_right) {
                return Err("the server's answer to a check is wrong".into());
            }
        }
        rates.push((kind.to_owned(), count as f64 / spent.as_secs_f64()));
    }
    Ok(rates)
}

fn section(hardware: &str, runs: &[Run], checks: &[(String, f64)]) -> String {
    let median = |durable, clients, of: fn(&Run) -> f64| {
        quantile(runs.iter().filter(|run| (run.durable, run.clients) == (durable, clients)).map(of), 0.5)
    };
    let rate = |durable, clients| median(durable, clients, |run| run.batches_per_second);
    let row = |(durable, clients): (bool, usize)| {
        let figures: [fn(&Run) -> f64; 3] = [|run| run.batches_per_epoch, |run| run.median_ms, |run| run.p99_ms];
        let start =
            [if durable { "synced" } else { "in memory" }.into(), clients.to_string(), count(rate(durable, clients))];
        start.into_iter().chain(figures.map(|of| number(median(durable, clients, of)))).collect()
    };
    let checks = Vec::from_iter(checks.iter().map(|(kind, rate)| vec![kind.clone(), count(*rate)]));
    "One client checks access rights that are derived on demand from a million facts:\n\n".to_owned()
        + &markdown("requests | answers a second", &checks)
        + "Clients write small batches. Those that wait together share an epoch and its syncs.\n\n"
        + &markdown(
            "state | clients | batches a second | batches an epoch | median ms | 99th percentile ms",
            &Vec::from_iter(cells().map(row)),
        )
        + &format!("Measured on {hardware}. Runs of each cell of writes: {ROUNDS}.\n\n")
}

fn cells() -> impl Iterator<Item = (bool, usize)> {
    [true, false].into_iter().flat_map(|durable| CLIENTS.map(|clients| (durable, clients)))
}

fn main() -> Fallible {
    // `cargo test` runs this program too, but only `cargo bench` passes the flag.
    let has = |flag| std::env::args().any(|argument| argument == flag);
    if !has("--bench") {
        return Ok(());
    }
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (file, page) = (root.join("benches/results/http.json"), root.join("docs/performance.md"));
    if has("--redraw") {
        let saved: serde_json::Value = serde_json::from_str(&fs::read_to_string(file)?)?;
        let hardware = saved["hardware"].as_str().ok_or("the results name no hardware")?;
        return replace_section(
            &page,
            "http",
            &section(hardware, &Vec::deserialize(&saved["runs"])?, &Vec::deserialize(&saved["checks"])?),
        );
    }
    let is_trial = has("--quick") || cfg!(debug_assertions);
    let duration = if is_trial { DURATION / 10 } else { DURATION };
    let runs = (0..ROUNDS).flat_map(|_| cells()).map(|(durable, clients)| measure(durable, clients, duration));
    let runs = runs.collect::<Fallible<Vec<Run>>>()?;
    let checks = measure_checks(if is_trial { USERS / 100 } else { USERS }, duration)?;
    let section = section(&hardware(), &runs, &checks);
    print!("{section}");
    if is_trial {
        return Ok(());
    }
    fs::create_dir_all(root.join("benches/results"))?;
    fs::write(file, format!("{:#}\n", json!({"hardware": hardware(), "runs": runs, "checks": checks})))?;
    replace_section(&page, "http", &section)
}
