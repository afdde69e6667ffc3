//! Snapshots must answer as the oracle does: at once, in pages, and after the engine has moved on.

use tidelog::{Question, Snapshot};

use crate::lines;
use crate::matching::matches;
use crate::model::Database;
use crate::random::Random;
use crate::world::line;

/// Some queries, each with its relation and the lines of its answer.
#[derive(Clone)]
pub struct Quiz(Vec<(String, String, String)>);

impl Quiz {
    pub fn new(random: &mut Random, facts: &Database) -> Quiz {
        let entry = |_| {
            let query = random.query();
            let answer = facts.iter().filter(|fact| matches(&query, fact)).map(|fact| line("", fact)).collect();
            (query.to_string(), format!("r{}", query.relation), answer)
        };
        Quiz((0..3).map(entry).collect())
    }

    pub fn check(&self, snapshot: &Snapshot, about: &dyn Fn() -> String) {
        let questions = Vec::from_iter(self.0.iter().map(|(atom, ..)| Question::new(atom)));
        let brief = snapshot.ask_briefly(&questions).map(Result::unwrap);
        let answers = snapshot.ask(&questions).unwrap();
        assert!(brief.is_none_or(|brief| brief == answers), "{}", about());
        for ((atom, relation, expected), answer) in self.0.iter().zip(answers) {
            assert_eq!(lines("", relation, &answer.facts), *expected, "asking a snapshot {atom}, {}", about());
        }

        let (atom, relation, expected) = &self.0[0];
        let (mut question, mut pages) = (Some(Question::new(atom).limit(3)), String::new());
        while let Some(own) = question.take() {
            let page = snapshot.ask(std::slice::from_ref(&own)).unwrap().remove(0);
            pages += &lines("", relation, &page.facts);
            question = page.has_more.then(|| own.after(page.facts.get(2).expect("a full page")));
        }
        assert_eq!(pages, *expected, "paging through {atom}, {}", about());
    }
}
