//! How much memory this process may use, and how much it does. Only Linux tells; elsewhere no limit applies.
//!
//! Work is stopped before it reaches a limit, because its tables grow in steps, and because undoing it takes memory
//! too. So some room is kept free, going by how the work has grown so far.

use std::path::Path;
use std::sync::LazyLock;

use crate::Stop;

/// The share of the machine's memory, in percent, that a process uses unless it is told otherwise.
const DEFAULT_PERCENT: u64 = 85;
/// Work that has added less than `1 / SLACK` of the limit is never stopped, so that a full engine can still retract.
const SLACK: u64 = 32;

/// The bytes that a process has in memory, and in its address space.
#[derive(Clone, Copy, Debug)]
pub struct Usage {
    pub resident: u64,
    pub mapped: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct MemoryLimit(Usage);

/// How the memory in use has grown during some work.
#[derive(Clone, Copy, Debug)]
pub(super) struct Growth {
    first: Usage,
    last: Usage,
    /// The most address space that was added between two looks.
    largest_step: u64,
}

impl Growth {
    pub fn starting_at(now: Usage) -> Growth {
        Growth { first: now, last: now, largest_step: 0 }
    }

    pub fn note(&mut self, now: Usage) {
        self.largest_step = self.largest_step.max(now.mapped.saturating_sub(self.last.mapped));
        self.last = now;
    }
}

impl Usage {
    #[cfg(target_os = "linux")]
    pub fn now() -> Option<Usage> {
        use std::io::Read;
        let mut text = [0; 128];
        let length = std::fs::File::open("/proc/self/statm").ok()?.read(&mut text).ok()?;
        // SAFETY: `sysconf` only reads a constant.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as u64;
        let mut bytes =
            str::from_utf8(&text[..length]).ok()?.split(' ').map(|pages| Some(pages.parse::<u64>().ok()? * page));
        Some(Usage { mapped: bytes.next()??, resident: bytes.next()?? })
    }

    #[cfg(not(target_os = "linux"))]
    pub fn now() -> Option<Usage> {
        None
    }
}

/// What the machine and the control groups allow in memory, and what the address space allows. An unknown limit is
/// `u64::MAX`.
pub fn available() -> Usage {
    static AVAILABLE: LazyLock<Usage> = LazyLock::new(|| {
        let machine = number_after("/proc/meminfo", "MemTotal:").map(|kilobytes| kilobytes << 10);
        let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let groups = groups.lines().filter_map(|line| line.splitn(3, ':').nth(2)).chain(["/"]);
        let limits = groups.flat_map(|group| Path::new(group.trim_start_matches('/')).ancestors()).flat_map(|group| {
            [("/sys/fs/cgroup", "memory.max"), ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")]
                .map(|(root, file)| number_after(Path::new(root).join(group).join(file), ""))
        });
        Usage {
            resident: limits.chain([machine]).flatten().min().unwrap_or(u64::MAX),
            mapped: number_after("/proc/self/limits", "Max address space").unwrap_or(u64::MAX),
        }
    });
    *AVAILABLE
}

fn number_after(file: impl AsRef<Path>, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// Returns to the system the memory that the allocator holds but does not use.
pub fn give_back() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches only memory that has been freed, under the allocator's own locks.
    unsafe {
        libc::malloc_trim(0)
    };
}

impl MemoryLimit {
    /// A limit of `resident` bytes, or the default one. That of the address space applies in either case.
    pub fn new(resident: Option<u64>) -> MemoryLimit {
        let most = available();
        MemoryLimit(Usage { resident: resident.unwrap_or(most.resident / 100 * DEFAULT_PERCENT), ..most })
    }

    /// A slightly lower limit, so that a query is stopped before a batch that runs beside it.
    pub fn for_reads(self) -> MemoryLimit {
        MemoryLimit(Usage {
            resident: self.0.resident - self.0.resident / 10,
            mapped: self.0.mapped - self.0.mapped / 10,
        })
    }

    /// Fails if work that has grown so must stop. It is known to need `planned` bytes more.
    pub(super) fn check_growth(self, Growth { first, last, largest_step }: Growth, planned: u64) -> Result<(), Stop> {
        let (most, growth) = (self.0, last.resident.saturating_sub(first.resident));
        if growth + planned > most.resident / SLACK && last.resident + (growth / 4).max(planned) > most.resident {
            return Err(Stop::Memory(most.resident));
        }
        // Passing this limit aborts the process. A table that doubles next needs four times its last step for a moment.
        let growth = last.mapped.saturating_sub(first.mapped);
        let room = (4 * largest_step + growth / 8).min(growth / 3 * 2).max(last.resident / 4).max(planned);
        if growth + planned > most.mapped / SLACK && last.mapped + room > most.mapped {
            return Err(Stop::AddressSpace(most.mapped));
        }
        Ok(())
    }

    pub(super) fn check_room(self) -> Result<(), Stop> {
        let check = || match Usage::now() {
            Some(now) if now.resident > self.0.resident => Err(Stop::Memory(self.0.resident)),
            Some(now) if now.mapped + now.resident / 4 > self.0.mapped => Err(Stop::AddressSpace(self.0.mapped)),
            _ => Ok(()),
        };
        check().or_else(|_| {
            give_back();
            check()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_is_stopped_short_of_the_limit_and_only_if_it_grows() {
        let limit = MemoryLimit(Usage { resident: 1000, mapped: 4000 });
        let check = |before, now| {
            let usage = |(resident, mapped)| Usage { resident, mapped };
            let mut growth = Growth::starting_at(usage(before));
            growth.note(usage(now));
            limit.check_growth(growth, 0)
        };
        assert_eq!(check((100, 500), (800, 1200)), Ok(()));
        assert_eq!(check((100, 500), (900, 1300)), Err(Stop::Memory(1000)));
        assert_eq!(check((1100, 1500), (1110, 1510)), Ok(()));
        assert_eq!(check((100, 500), (700, 2700)), Err(Stop::AddressSpace(4000)));
    }
}
