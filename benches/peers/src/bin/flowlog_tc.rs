include!(concat!(env!("OUT_DIR"), "/flowlog_tc.rs"));
