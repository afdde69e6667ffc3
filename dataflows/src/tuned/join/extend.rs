//! Extends substitutions by the facts of one atom: the step that multiplies rows.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::Joiner;
use super::band::Band;
use super::condense::Condenser;
use super::matches::{Matches, Source};
use super::node::Node;
use super::probe::Probes;
use super::rule::Rule;
use super::ties::Ties;
use crate::plan::Term;
use crate::tuned::batch::Batch;
use crate::tuned::state::selection::Members;
use crate::tuned::state::shown::{Read, View};
use crate::tuned::time::Span;

pub struct Extend {
    pub atom: usize,
    pub probes: Probes,
    pub band: Option<Band>,
    /// The bound columns of the atom, each with its place in a substitution.
    bound: Vec<(usize, usize)>,
    /// The columns that repeat an unbound variable, each with the first column that has that variable.
    repeats: Vec<(usize, usize)>,
    sequel: OnceLock<Sequel>,
    /// How many candidates this extension has met. They are counted only if it has a band or a condenser.
    met: AtomicU64,
}

/// What follows a match: how the extended substitution is put together, and the node that it goes to.
pub struct Sequel {
    sources: Vec<Source>,
    pub next: Arc<Node>,
    /// Present if the rest of the rule has no use for some column of the atom.
    condenser: Option<Condenser>,
}

/// One run of an extension.
#[derive(Clone, Copy)]
struct Pass<'a> {
    extend: &'a Extend,
    sequel: &'a Sequel,
    input: &'a Batch,
    probe: usize,
    view: View,
    /// Whether the marks of the facts need not be read. See `Shown::skips_marks_for`.
    is_plain: bool,
}

impl Extend {
    /// The extension by the first atom of a join. Its candidates are given, so it needs no index.
    pub fn scan(rule: &Rule, atom: usize) -> Extend {
        Extend::with(rule, &rule.root, atom, None)
    }

    pub fn new(rule: &Rule, node: &Node, atom: usize) -> Extend {
        Extend::with(rule, node, atom, Some(Ties::new(&rule.record, atom, &node.progress)))
    }

    fn with(rule: &Rule, node: &Node, atom: usize, ties: Option<Ties>) -> Extend {
        let (terms, mut bound, mut repeats) = (&rule.record.atoms[atom].terms, Vec::new(), Vec::new());
        let place = |term: &Term| node.layout.iter().position(|other| other == term);
        for (column, term) in terms.iter().enumerate().filter(|(_, term)| term.variable().is_some()) {
            match place(term) {
                Some(place) => bound.push((column, place)),
                None => {
                    repeats.extend(terms[..column].iter().position(|other| other == term).map(|first| (column, first)))
                }
            }
        }
        let keys = ties.as_ref().map(|ties| (ties, ties.keys())).filter(|(_, keys)| !keys.is_empty());
        let computed = keys.map(|(ties, keys)| (ties.formula(&keys), keys.iter().filter_map(place).collect()));
        let (probes, band) =
            (Probes::new(atom, &bound, computed), ties.and_then(|ties| Band::new(&ties, &node.layout)));
        Extend { atom, probes, band, bound, repeats, sequel: OnceLock::new(), met: AtomicU64::new(0) }
    }

    #[inline]
    pub fn sequel(&self, rule: &Rule, node: &Node) -> &Sequel {
        self.sequel.get_or_init(|| {
            let (atom, mut progress) = (&rule.record.atoms[self.atom], node.progress.clone());
            progress.atoms[self.atom] = !atom.is_negated;
            progress.bind(atom.variables());
            let next = node.child(rule, progress);
            let source = |term: &Term| match (*term, node.layout.iter().position(|other| other == term)) {
                (Term::Constant(word), _) => Source::Constant(word),
                (_, Some(place)) => Source::Input(place),
                _ => Source::Fact(atom.terms.iter().position(|other| other == term).expect("a bound variable")),
            };
            let sources: Vec<Source> = next.layout.iter().map(source).collect();
            let matters = |&column: &usize| {
                sources.contains(&Source::Fact(column))
                    || self.bound.iter().any(|&(bound, _)| bound == column)
                    || self.repeats.iter().any(|&(repeat, first)| repeat == column || first == column)
            };
            let columns = Vec::from_iter((0..atom.terms.len()).filter(matters));
            let drops_some = columns.len() + atom.constants().len() < atom.terms.len();
            Sequel { condenser: (drops_some && node.depth > 0).then(|| Condenser::new(columns)), sources, next }
        })
    }

    /// How many matches a list of this many candidates is likely to give.
    #[inline]
    pub fn matches(&self, candidates: usize, long_list: usize) -> usize {
        self.band.as_ref().filter(|_| candidates >= long_list).map_or(candidates, |band| band.matches(candidates))
    }
}

impl<'a> Joiner<'a> {
    /// Extends each substitution of `input` by its candidates in `found`, and sends the results on. Returns how many
    /// entries of `found` it got through before it had to pause.
    pub(super) fn extend(
        &mut self,
        node: &Node,
        extend: &Extend,
        input: &Batch,
        (probe, found): (usize, &[(u32, Members)]),
    ) -> usize {
        let (store, sequel) = (self.source(extend.atom).0, extend.sequel(self.rule, node));
        let is_negated = self.rule.record.atoms[extend.atom].is_negated;
        let view = self.job.view(self.rule, extend.atom);
        let view = if is_negated { View { read: Read::Changed, ..view } } else { view };
        let is_plain = !is_negated && store.shown.skips_marks_for(view, input.common_span());
        let pass = Pass { extend, sequel, input, probe, view, is_plain };
        let (end, long, chunk) = (store.shown.end_for(view.read), self.tuning.long_list, self.tuning.chunk);
        let is_scan = node.depth == 0;
        // If derivations are not counted, and the atom binds nothing that is needed later, one match is as good as all.
        let takes_one = !self.job.counts
            && is_plain
            && extend.probes.is_exact(probe)
            && extend.band.is_none()
            && sequel.condenser.as_ref().is_some_and(|condenser| condenser.columns() == extend.bound.len());
        let (met, mut matches, mut searched) = (extend.met.load(Relaxed), self.scratch.matches(chunk), Vec::new());
        let band = extend.band.as_ref().filter(|band| band.pays(met));
        let condenser =
            sequel.condenser.as_ref().filter(|condenser| self.may_merge() && condenser.pays(met, self.tuning));
        let mut done = 0;
        for (row, all) in found {
            done += 1;
            let mut list = if is_scan { all.clone() } else { all.before(end) };
            if takes_one {
                list = list.part(0..1);
            } else if list.len() >= long {
                if let Some(band) = band {
                    band.search((probe, all), input.row(*row as usize), store, self, &mut searched);
                    searched.retain(|&position| position < end);
                    list = Members::Listed(&searched);
                } else if let Some(condenser) = condenser {
                    for &(position, multiple) in &*condenser.condense(&list, store, view, self) {
                        matches.push_multiple(*row, position, multiple);
                        if matches.len == chunk {
                            self.flush(&pass, &mut matches, true);
                        }
                    }
                    list = Members::NONE;
                }
            }
            let mut is_over = false;
            while list.len() > chunk - 1 - matches.len && !is_over {
                let room = chunk - matches.len;
                matches.push(*row, &list.part(0..room));
                list = list.part(room..list.len());
                self.flush(&pass, &mut matches, list.len() > 0 || done < found.len());
                is_over = self.is_over();
            }
            if is_over {
                done = found.len();
                break;
            }
            matches.push(*row, &list);
            if all.len() >= long && self.must_pause() {
                break;
            }
        }
        self.flush(&pass, &mut matches, false);
        self.scratch.recycle_matches(matches);
        done
    }

    /// Drops the candidates that do not match, and sends the others on.
    fn flush(&mut self, pass: &Pass, matches: &mut Matches, more_follow: bool) {
        if matches.len == 0 {
            return;
        }
        let (Pass { extend, sequel, input, .. }, store) = (*pass, self.source(pass.extend.atom).0);
        let (table, met) = (store.table(), matches.len);
        self.work += met as u64;
        if extend.band.is_some() || sequel.condenser.is_some() {
            extend.met.fetch_add(met as u64, Relaxed);
        }
        table.prefetch_all(matches.positions());
        if !extend.probes.is_exact(pass.probe) {
            for &(column, place) in &extend.bound {
                let fact = table.column(column);
                matches.retain(|row, position| fact(position) == input.words[row as usize * input.width + place]);
            }
            extend.probes.note_waste(pass.probe, met - matches.len, self);
        }
        for &(column, first) in &extend.repeats {
            let (fact, first) = (table.column(column), table.column(first));
            matches.retain(|_, position| fact(position) == first(position));
        }
        let mut output = self.scratch.batch(sequel.sources.len(), input.span);
        if !pass.is_plain {
            output.spans.resize(matches.len, Span::VOID);
            let dead = store.shown.spans(&table, matches.positions(), pass.view, &mut output.spans);
            if self.rule.record.atoms[extend.atom].is_negated {
                output.spans.iter_mut().filter(|span| **span != Span::VOID).for_each(|span| *span = Span::ALWAYS);
            }
            matches.retain_by_span(input, &mut output.spans, |span| self.job.keeps(span));
            if dead > 0 && pass.view.read != Read::Changed {
                store.dead_rows_met.fetch_add(dead, Relaxed);
            }
        }
        matches.gather(input, Some(&table), &sequel.sources, (pass.is_plain, self.job.counts), &mut output);
        drop(table);
        matches.clear();
        self.pass_on(&sequel.next, output, more_follow);
    }
}
