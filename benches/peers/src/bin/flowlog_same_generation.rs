include!(concat!(env!("OUT_DIR"), "/flowlog_same_generation.rs"));
