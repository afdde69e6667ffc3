//! What the codec between processes costs. Timely's `-z` makes two workers of one process exchange bytes as two
//! processes would, without the network.

use crate::Fallible;
use crate::child::Mode;
use crate::page::{Page, costs, numbers};
use crate::plan::{Contender, Plan};
use crate::results::{Results, ratio};

pub const SECTION: &str = if cfg!(feature = "abomonation") { "wire-abomonation" } else { "wire" };
const CODEC: &str = if cfg!(feature = "abomonation") { "abomonation" } else { "safe codec" };
const EXCHANGE: &str = "load, insert, retract";

pub fn plan(plan: &mut Plan) -> Fallible {
    for workload in plan.workloads(&["tc/rmat1k", "rhodfs/lubm1", "owl2rl/lubm-x10"])? {
        let case = plan.case(EXCHANGE, workload.name, &workload.load_insert_retract(100))?;
        let case = case.expecting(&workload.expected_by_step(100));
        plan.add(&case, "tidelog-2", Contender::Tidelog(Mode::Live, 2));
        plan.add(&case, "serialised-2", Contender::Tidelog(Mode::Serialised, 2));
    }
    Ok(())
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let row = |name: &&str| {
        let [direct, coded] = ["tidelog-2", "serialised-2"].map(|engine| results.get(EXCHANGE, name, engine));
        let ratios = [0, 1, 2].map(|step| ratio(coded.seconds(step), direct.seconds(step)));
        vec![name.to_string(), costs(direct), costs(coded), numbers(ratios)]
    };
    page.table(
        "On two workers: ms to load 99% / insert 1% / retract it; peak MB.",
        &format!("workload | no codec | {CODEC} | ratios"),
        results.workloads(EXCHANGE).iter().map(row).collect(),
    );
    Ok(())
}
