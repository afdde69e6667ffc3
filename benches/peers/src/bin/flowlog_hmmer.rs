include!(concat!(env!("OUT_DIR"), "/flowlog_hmmer.rs"));
