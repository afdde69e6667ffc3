//! Proofs: why a fact holds, or where each rule for it fails.

mod build;
mod render;
mod search;
mod show;

pub(crate) use build::prove;

/// Why a fact holds or does not, from [`Engine::why`](crate::Engine::why). `Display` writes it as an indented tree.
///
/// It is finite: no fact is used in its own proof. A fact that is needed twice is proved once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proof {
    /// The first node is the fact that was asked about. The nodes form a flat list, so that a proof of any depth can be
    /// written and dropped without recursion.
    nodes: Vec<Node>,
    rules: Vec<CitedRule>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Node {
    kind: Kind,
    text: String,
    /// A position in [`Proof::rules`].
    rule: Option<usize>,
    /// Positions in [`Proof::nodes`].
    premises: Vec<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Base,
    Derived,
    /// A fact that was derived and used, and then subsumed.
    Subsumed,
    Negation,
    /// A comparison, range or aggregate that holds.
    Condition,
    /// The fact that was asked about, if it does not hold. Its premises are attempts.
    Absent,
    /// A rule that fails to derive the absent fact. All its premises hold but the last.
    Attempt,
    /// The premise at which an attempt fails.
    Failed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct CitedRule {
    text: String,
    /// The file and line.
    place: Option<(String, usize)>,
}

impl Proof {
    /// The fact that was asked about, as a program writes it.
    pub fn fact(&self) -> &str {
        &self.nodes[0].text
    }

    /// Whether the fact holds.
    pub fn holds(&self) -> bool {
        self.nodes[0].kind != Kind::Absent
    }
}
