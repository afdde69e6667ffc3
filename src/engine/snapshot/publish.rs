//! Makes snapshots. Each shares with the one before it whatever is still valid.

use std::sync::{Arc, Mutex, Weak};

use tidelog_dataflows::values::Dictionary;

use super::derive::Recipes;
use super::{Snapshot, State};
use crate::check::Program;
use crate::mirror::Mirror;
use crate::{Interrupt, Options};

#[derive(Default)]
pub struct Publisher {
    options: Option<Arc<Options>>,
    /// The last snapshot, if anyone still holds it, with the mirror's count of updates then.
    last: (Weak<State>, u64),
    /// The last recipes, with the mirror's generation then.
    recipes: Option<(Arc<Recipes>, u64)>,
}

impl Publisher {
    pub fn publish(
        &mut self,
        epoch: Option<u64>,
        (options, program): (&Options, &Program),
        (mirror, dictionary): (&mut Mirror, &Dictionary),
    ) -> Snapshot {
        let old = self.recipes.take().filter(|(recipes, generation)| {
            *generation == mirror.generation && recipes.are_for(program.rules(), &dictionary.table())
        });
        let last = self.last.0.upgrade().filter(|_| old.is_some() && self.last.1 == mirror.updates);
        let new = || Arc::new(Recipes::new(program, mirror, Arc::new(dictionary.as_of_now())));
        let recipes = old.map_or_else(new, |(recipes, _)| recipes);
        self.recipes = Some((recipes.clone(), mirror.generation));
        let state = last.unwrap_or_else(|| {
            Arc::new(State {
                epoch,
                options: self.options.get_or_insert_with(|| Arc::new(options.clone())).clone(),
                program: program.clone(),
                versions: mirror.versions(),
                dictionary: recipes.dictionary.clone(),
                recipes,
                paged: Mutex::default(),
            })
        });
        self.last = (Arc::downgrade(&state), mirror.updates);
        Snapshot { state, interrupt: Interrupt::new() }
    }
}
