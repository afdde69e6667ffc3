//! Time is (epoch, stratum, round, phase), totally ordered because one epoch is in flight at a time.
//!
//! Only the round is ever stored with a fact. Strata are a schedule, so renumbering them recomputes nothing.

/// A timely timestamp. Its two lowest bits count the hops of a message, so all messages sent at one moment arrive
/// before the next moment.
pub type Time = u128;

/// The greatest budget of rounds. A round must fit in one word together with four flags.
pub const MAX_ROUNDS: u64 = (1 << 28) - 4096;

/// Stands for the round of a fact or derivation that does not hold.
pub const NEVER: u32 = u32::MAX;

/// How a step changes a fact, or a combination of facts. `was` is the round from which it held before the step, and
/// `now` is the round from which it holds afterwards. Either may be `NEVER`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub was: u32,
    pub now: u32,
}

impl Span {
    pub const ALWAYS: Span = Span { was: 0, now: 0 };
    pub const VOID: Span = Span { was: NEVER, now: NEVER };

    pub fn comes(round: u32) -> Span {
        Span { was: NEVER, now: round }
    }

    pub fn goes(round: u32) -> Span {
        Span { was: round, now: NEVER }
    }

    #[inline(always)]
    pub fn is_change(self) -> bool {
        self.was != self.now
    }

    #[inline(always)]
    pub fn map(self, change: impl Fn(u32) -> u32) -> Span {
        Span { was: change(self.was), now: change(self.now) }
    }

    /// The span of both facts together, which hold from the later of their rounds.
    #[inline(always)]
    pub fn and(self, other: Span) -> Span {
        Span { was: self.was.max(other.was), now: self.now.max(other.now) }
    }

    /// Keeps each of the two rounds only if it is strictly earlier than that of `other`, and makes it `NEVER`
    /// otherwise. This is how a negated fact with the span `other` filters a substitution.
    #[inline(always)]
    pub fn before(self, other: Span) -> Span {
        let earlier = |own: u32, other: u32| if own < other { own } else { NEVER };
        Span { was: earlier(self.was, other.was), now: earlier(self.now, other.now) }
    }
}

/// The kinds of step, in their order within a round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    /// Rules that leave the plan take back their derivations.
    #[default]
    Retire,
    /// New rules join the plan, and base facts are edited.
    Edit,
    /// The rules of a stratum are joined with the changes of earlier strata.
    Enter,
    /// Groups whose members changed give their results.
    Aggregate,
    /// Stores show their changes, and the rules of their recursion are joined with them.
    Show,
    /// Like `Show`, for the stores that are copies of others.
    ShowCopies,
    /// The relations of an ordered stratum admit their candidates.
    Admit,
    /// The newly admitted facts that are dominated are found, to be removed.
    DropNew,
    /// The older facts that the new ones dominate are found, to be removed.
    DropOld,
    /// The rules of the ordered stratum are joined with the admitted facts that are left.
    Spread,
    /// In a stratum that keeps the best value of each key, the facts that have lost their support go.
    Withdraw,
    /// One store of that stratum shows its next candidates.
    Improve,
    /// A stratum's net changes are made known to the later ones.
    Close,
    /// A plain run frees the stores that no later stratum reads.
    Free,
    /// Changes are reported, and indexes made ready for the next epoch.
    Finish,
}

/// The time of a step within its epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    /// Plan changes and base facts arrive in stratum 0.
    pub stratum: u32,
    pub round: u32,
    pub phase: Phase,
}

impl Moment {
    pub fn first(stratum: u32, phase: Phase) -> Moment {
        Moment { stratum, round: 0, phase }
    }

    /// The moment of `phase` that comes after every round of `stratum`.
    pub fn last(stratum: u32, phase: Phase) -> Moment {
        Moment { stratum, round: NEVER, phase }
    }

    pub fn time(self, epoch: u64) -> Time {
        start_of(epoch) | Time::from(self.stratum) << 40 | Time::from(self.round) << 8 | (self.phase as Time) << 2
    }
}

pub fn epoch_of(time: Time) -> u64 {
    (time >> 72) as u64
}

pub fn start_of(epoch: u64) -> Time {
    Time::from(epoch) << 72
}
