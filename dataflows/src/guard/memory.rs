//! How much memory this process may use, and how much it does. Only Linux tells; elsewhere no limit applies.
//!
//! Work is stopped before it reaches a limit, because its tables grow in steps, and because undoing it takes memory
//! too. Both are in proportion to what the work has added so far, and so is the room that is kept free.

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

    pub(super) fn check_growth(self, before: Usage, now: Usage) -> Result<(), Stop> {
        let (most, growth) = (self.0, now.resident.saturating_sub(before.resident));
        if growth > most.resident / SLACK && now.resident + growth / 4 > most.resident {
            return Err(Stop::Memory(most.resident));
        }
        // Passing this limit aborts the process, and address space is reserved in larger steps. So more is kept free.
        let growth = now.mapped.saturating_sub(before.mapped);
        if growth > most.mapped / SLACK && now.mapped + (growth / 3 * 2).max(now.resident / 4) > most.mapped {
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
            limit.check_growth(usage(before), usage(now))
        };
        assert_eq!(check((100, 500), (800, 1200)), Ok(()));
        assert_eq!(check((100, 500), (900, 1300)), Err(Stop::Memory(1000)));
        assert_eq!(check((1100, 1500), (1110, 1510)), Ok(()));
        assert_eq!(check((100, 500), (700, 2700)), Err(Stop::AddressSpace(4000)));
    }
}
