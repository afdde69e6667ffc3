//! The routes out of one store. Those that test constants are found by hashing, so a fact pays only for the routes that
//! it takes, however many rules mention its relation.

use rustc_hash::FxHashMap;

use super::table::{Width, with_width};
use crate::plan::{Id, Route};
use crate::values::{Rows, Word};

/// The routes that test the same columns, by the constants that they want there.
struct Family {
    columns: Vec<usize>,
    routes: FxHashMap<Box<[Word]>, (Vec<Id>, Rows)>,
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
        self.routes_like(route).push(id);
    }

    pub fn remove(&mut self, id: Id, route: &Route) {
        let routes = self.routes_like(route);
        routes.retain(|&other| other != id);
        if routes.is_empty() {
            self.families.iter_mut().for_each(|family| family.routes.retain(|_, (routes, _)| !routes.is_empty()));
            self.families.retain(|family| !family.routes.is_empty());
        }
    }

    fn routes_like(&mut self, route: &Route) -> &mut Vec<Id> {
        if route.constants.is_empty() {
            return &mut self.for_all;
        }
        let (columns, words): (Vec<usize>, Vec<Word>) = route.constants.iter().copied().unzip();
        let at = self.families.iter().position(|family| family.columns == columns).unwrap_or_else(|| {
            self.families.push(Family { columns, routes: FxHashMap::default() });
            self.families.len() - 1
        });
        &mut self.families[at].routes.entry(words.into()).or_default().0
    }

    /// Calls `take` with each route and those of `facts` that have its constants.
    pub fn dispatch(&mut self, facts: &Rows, mut take: impl FnMut(Id, &Rows)) {
        if facts.is_empty() {
            return;
        }
        self.for_all.iter().for_each(|&route| take(route, facts));
        for Family { columns, routes } in &mut self.families {
            let (mut key, mut matched) = (vec![0; columns.len()], Vec::new());
            with_width!(facts.width, |width| for (at, fact) in facts.words.chunks_exact(width.get()).enumerate() {
                key.iter_mut().zip(&*columns).for_each(|(word, &column)| *word = fact[column]);
                if let Some((_, selected)) = routes.get_mut(&key[..]) {
                    if selected.is_empty() {
                        matched.push(at);
                    }
                    selected.words.extend_from_slice(&fact[..width.get()]);
                    selected.len += 1;
                }
            });
            for fact in matched.into_iter().map(|at| facts.row(at)) {
                key.iter_mut().zip(&*columns).for_each(|(word, &column)| *word = fact[column]);
                let (routes, selected) = routes.get_mut(&key[..]).expect("it matched before");
                let selected = Rows { width: facts.width, ..std::mem::take(selected) };
                routes.iter().for_each(|&route| take(route, &selected));
            }
        }
    }
}
