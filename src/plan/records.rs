//! Gives every store its stratum, and turns derivations into the records of the dataflow.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::plan::{
    Formula, Group, Id, Index, Maker, Record, Role, Route, Schedule, Split, Step, Target, Triangle,
};

use super::derivation::{Derivation, Scan, Store};
use super::ids::Ids;
use super::split::stays_local;
use crate::components;
use crate::ir::Rule;

/// An index, group or triangle is known by its record together with the scans that feed it, each timed or not.
type Fed<T> = (T, Vec<(Scan, bool)>);

#[derive(Default)]
pub struct Records {
    pub schedules: FxHashMap<Id, Schedule>,
    pub indexes: Ids<Fed<Index>>,
    pub groups: Ids<Fed<Group>>,
    pub triangles: Ids<Fed<Triangle>>,
    pub steps: Ids<Step>,
    pub routes: Ids<Route>,
    /// For each record, the first rule that it serves.
    pub rules: FxHashMap<Maker, Arc<Rule>>,
}

impl Records {
    /// `derivations` are all of the plan, each with the store it derives into and a rule that it serves.
    pub fn update(
        &mut self,
        stores: &Ids<Store>,
        splits: &FxHashMap<Id, Split>,
        derivations: &[(Id, &Derivation, &Arc<Rule>)],
        watched: &[Id],
        changes: &mut Vec<(Record, isize)>,
    ) {
        let edge = |target: Id| move |scan: &Scan| (scan.source as usize, target as usize);
        let edges =
            derivations.iter().flat_map(|(target, derivation, _)| derivation.scans().into_iter().map(edge(*target)));
        let mut edges: Vec<(usize, usize)> = edges.collect();
        let component = components::number(stores.end(), edges.iter().copied());

        let mut schedules = vec![Schedule { stratum: 2, recursive: false, local: false }; stores.end()];
        for &(target, derivation, _) in derivations {
            let own = component[target as usize];
            let is_recursive = |scan: &Scan| component[scan.source as usize] == own;
            if derivation.scans().into_iter().any(is_recursive) {
                let (schedule, split) = (&mut schedules[own], splits.get(&target).copied().unwrap_or_default());
                let local =
                    (schedule.local || !schedule.recursive) && stays_local(derivation, target, split, is_recursive);
                *schedule = Schedule { stratum: if local { 4 } else { 2 }, recursive: true, local };
            }
        }
        // Components that do not depend on each other share a stratum, and with it the waits between rounds. Local ones
        // have the multiples of four to themselves.
        edges.sort_unstable_by_key(|&(_, to)| component[to]);
        for (from, to) in
            edges.into_iter().map(|(from, to)| (component[from], component[to])).filter(|(from, to)| from != to)
        {
            let gap = if schedules[from].local == schedules[to].local { 4 } else { 2 };
            schedules[to].stratum = schedules[to].stratum.max(schedules[from].stratum + gap);
        }
        let mut old = std::mem::take(&mut self.schedules);
        for (id, _) in stores.iter() {
            let (new, old) = (schedules[component[id as usize]], old.remove(&id));
            if old != Some(new) {
                changes.extend(old.map(|old| (Record::Schedule(id, old), -1)));
                changes.push((Record::Schedule(id, new), 1));
            }
            self.schedules.insert(id, new);
        }
        changes.extend(old.into_iter().map(|(id, old)| (Record::Schedule(id, old), -1)));

        self.rules.clear();
        for &(target, derivation, rule) in derivations {
            self.add(target, derivation, rule, |scan| component[scan.source as usize] == component[target as usize]);
        }
        for &source in watched {
            self.routes.id(Route {
                source,
                timed: false,
                constants: Vec::new(),
                formula: Formula::default(),
                target: Target::Watch,
            });
        }
        self.indexes.sweep(|id, (index, _), change| changes.push((Record::Index(id, *index), change)));
        self.groups.sweep(|id, (group, _), change| changes.push((Record::Group(id, *group), change)));
        self.triangles
            .sweep(|id, (triangle, _), change| changes.push((Record::Triangle(id, triangle.clone()), change)));
        self.steps.sweep(|id, step, change| changes.push((Record::Step(id, step.clone()), change)));
        self.routes.sweep(|id, route, change| changes.push((Record::Route(id, route.clone()), change)));
    }

    fn add(&mut self, target: Id, derivation: &Derivation, rule: &Arc<Rule>, is_timed: impl Fn(&Scan) -> bool) {
        let feeds = || derivation.scans().into_iter().map(|scan| (scan.clone(), is_timed(scan))).collect::<Vec<_>>();
        let mut makers = Vec::new();
        let mut route = |scan: &Scan, target| {
            let Scan { source, constants, formula } = scan.clone();
            makers.push(Maker::Route(self.routes.id(Route {
                source,
                timed: is_timed(scan),
                constants,
                formula,
                target,
            })));
        };
        let maker = match derivation {
            Derivation::Copy(scan) => {
                route(scan, Target::Store(target));
                None
            }
            Derivation::Join { sides, key, negates, formula } => {
                let guard = (!is_timed(&sides[1].0)).then_some(sides[1].0.source);
                let roles = if *negates { [Role::Guarded(guard), Role::Guard] } else { [Role::Join; 2] };
                let [left, right] = [0, 1].map(|side| {
                    let ((scan, spread), role) = (&sides[side], roles[side]);
                    let (source, width, timed) = (scan.source, scan.formula.output.len(), is_timed(scan));
                    let index = Index { source, key: *key, width, timed, spread: *spread, role };
                    let id = self.indexes.id((index, vec![(scan.clone(), timed)]));
                    route(scan, Target::Index(id));
                    id
                });
                Some(Maker::Step(self.steps.id(Step { left, right, formula: formula.clone(), target })))
            }
            Derivation::Triangle { sides, formula } => {
                let timed = sides.iter().any(|(scan, _)| is_timed(scan));
                let triangle =
                    Triangle { sides: sides.clone().map(|side| side.1), timed, formula: formula.clone(), target };
                let id = self.triangles.id((triangle, feeds()));
                sides.iter().enumerate().for_each(|(side, (scan, _))| route(scan, Target::Side(id, side)));
                Some(Maker::Triangle(id))
            }
            Derivation::Group { members, keys, delay, aggregator } => {
                let (key, timed) = (members.formula.output.len() - 1, is_timed(members));
                let id =
                    self.groups.id((Group { key, aggregator: *aggregator, target, timed, delay: *delay }, feeds()));
                route(members, Target::Member(id));
                keys.iter().for_each(|keys| route(keys, Target::Key(id)));
                Some(Maker::Group(id))
            }
        };
        for maker in makers.into_iter().chain(maker) {
            self.rules.entry(maker).or_insert_with(|| rule.clone());
        }
    }
}
