use super::Engine;
use crate::model::ir::Term;
use crate::{Error, ErrorKind, Proof, proof};

impl Engine {
    /// Why a fact such as `tc(1, 3)` holds as of the last epoch, or where each rule for it fails.
    ///
    /// The engine keeps nothing for this. It searches backwards from the fact when asked, within the budgets of a batch.
    ///
    /// ```
    /// use tidelog::{Batch, Engine, Options};
    ///
    /// let mut engine = Engine::new(Options::default())?;
    /// engine.commit(Batch::program("paths", "edge(1, 2). path(x, y) :- edge(x, y).")?)?;
    /// assert!(engine.why("path(1, 2)")?.to_string().contains("edge(1, 2)  [base fact]"));
    /// assert!(!engine.why("path(2, 1)")?.holds());
    /// # Ok::<(), tidelog::Error>(())
    /// ```
    pub fn why(&mut self, fact: &str) -> Result<Proof, Error> {
        let goal = self.program.parse_query(fact)?;
        if let Some(column) = goal.terms.iter().position(|term| !matches!(term, Term::Constant(_))) {
            let cause =
                format!("a proof is of one fact, but column {} of `{}` is not a constant", column + 1, fact.trim());
            return Err(Error::new(ErrorKind::Program, cause)
                .note("put a symbol in quotes; a query lists the facts that match"));
        }
        let budget = super::budget::of(&self.options);
        let read_base = |relation: &_, arity| self.evaluator.read_base(relation, arity);
        let proof = proof::prove(&goal, self.program.rules(), self.dictionary.clone(), budget, read_base);
        self.sweeper.sweep_if_due(self.stored, &self.dictionary, &mut *self.evaluator)?;
        proof
    }
}
