//! Differential dataflow written by hand for two programs, with each arrangement shared among the rules that use it.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Barrier};
use std::time::Instant;

use differential_dataflow::VecCollection;
use differential_dataflow::input::Input;
use differential_dataflow::operators::iterate::Variable;
use tidelog_peers::Run;
use timely::dataflow::ProbeHandle;
use timely::order::Product;

type Triple = (u32, u32, u32);
type Facts<'scope, Row> = VecCollection<'scope, u32, Row, i32>;

// The codes of the constants of rhodfs.dl, which follow their first use.
const TYPE: u32 = 0;
const DOMAIN: u32 = 1;
const RANGE: u32 = 2;
const SUB_PROPERTY: u32 = 3;
const SUB_CLASS: u32 = 4;

static OUTPUT_FACTS: AtomicI64 = AtomicI64::new(0);

fn closure<'scope>(edges: Facts<'scope, (u32, u32)>) -> Facts<'scope, (u32, u32)> {
    let outer = edges.scope();
    let by_target = edges.clone().map(|(x, y)| (y, x)).arrange_by_key();
    outer.iterative::<u32, _, _>(|inner| {
        let (variable, paths) = Variable::new(inner, Product::new(0, 1));
        // tc(x, z) :- edge(x, y), tc(y, z).
        let longer = paths.join_core(by_target.enter(inner), |_y, &z: &u32, &x| Some((x, z)));
        let paths = longer.concat(edges.enter(inner)).distinct_core::<i32>();
        variable.set(paths.clone());
        paths.leave(outer)
    })
}

fn rhodfs<'scope>(given: Facts<'scope, Triple>) -> Facts<'scope, Triple> {
    let outer = given.scope();
    outer.iterative::<u32, _, _>(|inner| {
        let (variable, triples) = Variable::<_, Vec<(Triple, _, i32)>>::new(inner, Product::new(0, 1));
        let pairs = |wanted: u32| triples.clone().flat_map(move |(s, p, o)| (p == wanted).then_some((s, o)));
        let forward = |property| pairs(property).arrange_by_key();
        let backward = |property| pairs(property).map(|(s, o)| (o, s)).arrange_by_key();
        let uses = triples.clone().map(|(s, p, o)| (p, (s, o))).arrange_by_key();
        let (wider_properties, wider_classes) = (forward(SUB_PROPERTY), forward(SUB_CLASS));
        let derived = [
            forward(DOMAIN).join_core(uses.clone(), |_p, &c, &(s, _)| Some((s, TYPE, c))),
            forward(RANGE).join_core(uses.clone(), |_p, &c, &(_, o)| Some((o, TYPE, c))),
            backward(SUB_PROPERTY).join_core(wider_properties.clone(), |_q, &p, &r| Some((p, SUB_PROPERTY, r))),
            backward(SUB_CLASS).join_core(wider_classes.clone(), |_d, &c, &e| Some((c, SUB_CLASS, e))),
            backward(TYPE).join_core(wider_classes, |_c, &s, &d| Some((s, TYPE, d))),
            wider_properties.join_core(uses, |_p, &q, &(s, o)| Some((s, q, o))),
        ];
        let entailed = given.enter(inner).concatenate(derived).distinct_core::<i32>();
        variable.set(entailed.clone());
        entailed.leave(outer)
    })
}

fn count<Row: Clone + 'static>(facts: Facts<'_, Row>, probe: &ProbeHandle<u32>) {
    facts
        .inspect_batch(|_, updates| {
            OUTPUT_FACTS.fetch_add(updates.iter().map(|update| i64::from(update.2)).sum(), Ordering::SeqCst);
        })
        .probe_with(probe);
}

fn main() {
    let (program, workers, steps) = (tidelog_peers::program(), tidelog_peers::workers(), tidelog_peers::steps());
    let together = Arc::new(Barrier::new(workers));
    let guards = timely::execute(timely::Config::process(workers), move |worker| {
        let probe = ProbeHandle::new();
        let mut input = worker.dataflow::<u32, _, _>(|scope| {
            let (input, rows) = scope.new_collection::<Triple, i32>();
            match program.as_str() {
                "tc" => count(closure(rows.map(|(x, y, _)| (x, y))), &probe),
                "rhodfs" => count(rhodfs(rows), &probe),
                other => panic!("no dataflow was written for {other}"),
            }
            input
        });
        let mut run = Run::default();
        together.wait();
        for (epoch, step) in (1..).zip(&steps) {
            let start = Instant::now();
            for row in step.tables[0].rows().skip(worker.index()).step_by(workers) {
                let triple = (row[0], row[1], row.get(2).copied().unwrap_or_default());
                input.update(triple, if step.retract { -1 } else { 1 });
            }
            input.advance_to(epoch);
            input.flush();
            worker.step_while(|| probe.less_than(&epoch));
            run.seconds.push(start.elapsed().as_secs_f64());
            // No worker can count a change of the next epoch until this one has closed it.
            run.facts.push(OUTPUT_FACTS.load(Ordering::SeqCst) as u64);
        }
        if worker.index() == 0 {
            run.finish();
        }
    });
    drop(guards.expect("the workers start"));
}
