//! The routes out of one store. Those that test constants are found by hashing, so a fact pays only for the routes that
//! it takes, however many rules mention its relation.

use super::table::{ABSENT, BATCH, Table, Width, is_sparse, with_width};
use crate::plan::{Id, Route};
use crate::values::{Rows, Word};

/// The routes that test the same columns, by the constants that they want there.
struct Family {
    columns: Vec<usize>,
    constants: Table,
    /// For each row of `constants`: its routes, and room for the facts that have those constants.
    routes: Vec<(Vec<Id>, Rows)>,
    /// How many routes that makes.
    len: usize,
}

#[derive(Default)]
pub struct Router {
    for_all: Vec<Id>,
    families: Vec<Family>,
}

impl Router {
    pub fn is_empty(&self) -> bool {
        self.for_all.is_empty() && self.families.is_empty()
    }

    pub fn add(&mut self, id: Id, route: &Route) {
        self.routes_like(route, 1).push(id);
    }

    pub fn remove(&mut self, id: Id, route: &Route) {
        self.routes_like(route, -1).retain(|&other| other != id);
        self.families.retain_mut(|Family { constants, routes, len, .. }| {
            if is_sparse(routes.len(), *len) {
                constants.repack(0, |position, _, _| !routes[position as usize].0.is_empty());
                routes.retain(|(routes, _)| !routes.is_empty());
            }
            *len > 0
        });
    }

    /// The list for a route, whose length the caller changes by `growth`.
    fn routes_like(&mut self, route: &Route, growth: isize) -> &mut Vec<Id> {
        if route.constants.is_empty() {
            return &mut self.for_all;
        }
        let (columns, words): (Vec<usize>, Vec<Word>) = route.constants.iter().copied().unzip();
        let at = self.families.iter().position(|family| family.columns == columns).unwrap_or_else(|| {
            self.families.push(Family { constants: Table::new(columns.len(), 0), columns, routes: Vec::new(), len: 0 });
            self.families.len() - 1
        });
        let (family, mut position) = (&mut self.families[at], [0]);
        family.len = family.len.strict_add_signed(growth);
        family.constants.find_or_add(&words, 0, &mut position);
        family.routes.resize_with(family.constants.len() as usize, Default::default);
        &mut family.routes[position[0] as usize].0
    }

    /// Calls `take` with each route and those of `facts` that have its constants.
    pub fn dispatch(&mut self, facts: &Rows, mut take: impl FnMut(Id, &Rows)) {
        if facts.is_empty() {
            return;
        }
        self.for_all.iter().for_each(|&route| take(route, facts));
        for Family { columns, constants, routes, .. } in &mut self.families {
            let (mut keys, mut positions, mut matched) = (Vec::new(), [0; BATCH], Vec::new());
            with_width!(facts.width, |width| for batch in facts.words.chunks(BATCH * width.get()) {
                let (batch, positions) = (batch.chunks_exact(width.get()), &mut positions[..batch.len() / width.get()]);
                keys.clear();
                batch.clone().for_each(|fact| columns.iter().for_each(|&column| keys.push(fact[column])));
                constants.find(&keys, columns.len(), positions);
                for (fact, &position) in batch.zip(&*positions).filter(|&(_, &position)| position != ABSENT) {
                    let selected = &mut routes[position as usize].1;
                    if selected.is_empty() {
                        matched.push(position);
                    }
                    selected.push_row(fact);
                }
            });
            for position in matched {
                let (routes, selected) = &mut routes[position as usize];
                selected.width = facts.width;
                routes.iter().for_each(|&route| take(route, selected));
                selected.clear();
            }
        }
    }
}
