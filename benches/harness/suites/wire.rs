//! What the codec between processes costs. Timely's `-z` makes two workers of one process exchange bytes as two
//! processes would, without the network.

use crate::Fallible;
use crate::child::Mode;
use crate::page::{Page, megabytes, milliseconds, number};
use crate::plan::{Contender, Plan};
use crate::results::{Results, ratio};

const EXCHANGE: &str = "load, insert, retract";

/// A build has one codec, and plans nothing for the other.
pub fn plan<const ABOMONATION: bool>(plan: &mut Plan) -> Fallible {
    if ABOMONATION != cfg!(feature = "abomonation") {
        return Ok(());
    }
    for workload in plan.workloads(&["tc/rmat1k", "rhodfs/lubm1", "owl2rl/lubm-x10"])? {
        let case = plan.case(EXCHANGE, workload.name, &workload.load_insert_retract(100))?;
        let case = case.expecting(&workload.expected_by_step(100));
        plan.add(&case, "tidelog-2", Contender::Tidelog(Mode::Live, 2));
        plan.add(&case, "serialised-2", Contender::Tidelog(Mode::Serialised, 2));
    }
    Ok(())
}

pub fn report<const ABOMONATION: bool>(results: &Results, page: &mut Page) -> Fallible {
    let row = |name: &&str| {
        let [direct, coded] = ["tidelog-2", "serialised-2"].map(|engine| results.get(EXCHANGE, name, engine));
        let ratios = [0, 1, 2].map(|step| number(ratio(coded.seconds(step), direct.seconds(step))));
        [&[name.to_string(), milliseconds(coded, 0), megabytes(coded)][..], &ratios].concat()
    };
    page.table(
        if ABOMONATION { "With the `abomonation` feature:" } else { "With the safe codec:" },
        "workload | load, ms | peak MB | load ÷ no codec | insert 1% ÷ no codec | retract 1% ÷ no codec",
        results.workloads(EXCHANGE).iter().map(row).collect(),
    );
    Ok(())
}
