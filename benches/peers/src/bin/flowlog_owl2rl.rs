include!(concat!(env!("OUT_DIR"), "/flowlog_owl2rl.rs"));
