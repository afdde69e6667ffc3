include!(concat!(env!("OUT_DIR"), "/flowlog_rhodfs_s.rs"));
