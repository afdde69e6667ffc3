//! Answers a query from a relation that the mirror has.

use tidelog_dataflows::guard::Ticker;
use tidelog_dataflows::values::{Rows, Word};

use super::{Question, Reading, Unanswered};
use crate::Facts;
use crate::demand::{self, Shape};
use crate::mirror::{Patience, Version};
use crate::model::evaluator::stopped_by;
use crate::model::ir::Query;

/// A brief reading looks at no more facts than this.
pub const BRIEF_FACTS: usize = 256;

impl Reading<'_> {
    /// Returns sorted facts that include the page that `question` asks for and, if there is one, the fact after it.
    pub(super) fn look_up(&self, version: &Version, query: &Query, question: &Question) -> Result<Facts, Unanswered> {
        let (dictionary, shape) = (&self.state.dictionary, Shape::of(query, false));
        let (columns, key): (Vec<usize>, Vec<Word>) =
            demand::constants(query).map(|(column, value)| (column, dictionary.word(value))).unzip();
        let finder = version.finder(&columns, self.patience).ok_or(Unanswered::Impatient)?;
        let is_long = |rows: usize| self.patience == Patience::Brief && rows > BRIEF_FACTS;
        // It is cheaper to sort a few more matches than the page has than to keep the whole relation sorted.
        let few =
            question.limit.map_or(usize::MAX, |limit| limit.saturating_add(self.state.recipes.tuning.long_list * 4));
        let (mut rows, ticker) = (Rows::new(version.width()), Ticker::default());
        for (seen, row) in finder.rows(&key).enumerate() {
            if let Some(limit) = question.limit.filter(|&limit| seen >= few && !is_long(limit)) {
                let after =
                    question.after.as_ref().map(|after| Vec::from_iter(after.iter().map(|it| dictionary.word(it))));
                let page = (after.as_deref(), limit + 1);
                let least =
                    finder.least((&columns, &key), |row| shape.fits(row), page, &dictionary.table(), self.patience);
                rows = least.ok_or(Unanswered::Impatient)?;
                break;
            } else if is_long(seen) {
                return Err(Unanswered::Impatient);
            } else if seen % 4096 == 4095 && ticker.has_ticked() {
                self.budget.guard.check().map_err(|why| stopped_by("the query", why))?;
            }
            if shape.fits(row) {
                rows.push_row(row);
            }
        }
        Ok(Facts::from_rows(rows, dictionary))
    }
}
