//! Functors from C libraries, under each command that can load one, and `ord` across processes.

use serde_json::json;

use crate::Scratch;
use crate::cluster::{CLUSTER, cluster_with, follower};
use crate::process::Process;

const LIBRARY: &str = r#"
    #include <inttypes.h>
    #include <stdio.h>
    #include <stdlib.h>

    __attribute__((constructor)) static void say_so(void) { fclose(fopen("loaded", "w")); }

    int64_t variable = 1;
    int64_t negate(int64_t n) { return -n; }
    double scale(uint64_t n, double by) { return n * by; }
    const char *same(const char *text) { return text; }
    const char *broken(int64_t how) { return how ? "\xff" : NULL; }

    const char *hex(uint64_t n) {
        static char text[17];
        snprintf(text, sizeof text, "%" PRIx64, n);
        return text;
    }

    const char *integers(int64_t a, double b, int64_t c, int64_t d, int64_t e, int64_t f, int64_t g, const char *h,
                         int64_t i, int64_t j, int64_t k, int64_t l, int64_t m, int64_t n, double o, const char *p) {
        static char text[99];
        snprintf(text, sizeof text, "%g %s %g %s %d", b, h, o, p, (int)(a + c + d + e + f + g + i + j + k + l + m - n));
        return text;
    }

    double floats(double a, double b, double c, double d, double e, double f, double g, double h, double i, int64_t j,
                  double k) { return a + b + c + d + e + f + g + h + i * j - k; }"#;

const HEX: &str = "
    .functor hex(n: unsigned): symbol
    .decl n(x: unsigned) .decl h(x: unsigned, text: symbol) .output h(IO=stdout)
    h(x, @hex(x)) :- n(x).";

impl Scratch {
    fn and_library(self, file: &str) -> Scratch {
        self.write("f.c", LIBRARY);
        std::fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        let file = format!("{file}{}", std::env::consts::DLL_SUFFIX);
        Process::spawn(self.program("cc").args(["-shared", "-fPIC", "f.c", "-o", &file])).ends(0, &[]);
        self
    }

    fn has_loaded(&self) -> bool {
        std::fs::remove_file(self.path("loaded")).is_ok()
    }
}

#[test]
fn every_kind_goes_to_c_and_back() {
    let (n, f, s) = ("number", "float", "symbol");
    let scratch = Scratch::with(&format!(
        r#".functor negate({n}): {n}  .functor scale(unsigned, {f}): {f}  .functor same({s}): {s}  .functor broken({n}): {s}
        .functor integers({n}, {f}, {n}, {n}, {n}, {n}, {n}, {s}, {n}, {n}, {n}, {n}, {n}, {n}, {f}, {s}): {s}
        .functor floats({f}, {f}, {f}, {f}, {f}, {f}, {f}, {f}, {f}, {n}, {f}): {f}
        .decl r(a: {n}, b: {f}, c: {s}, d: {s}, e: {f}) .output r
        r(@negate(9000000000), @scale(3, 0.5), @same("é"),
          @integers(1, 0.5, 2, 3, 4, 5, 6, "h", 7, 8, 9, 10, 11, 100, 1.5, "p"),
          @floats(1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 2.5, 10, 0.25)).
        r(0, 0.0, @broken(0), "", 0.0).  r(0, 0.0, @broken(1), "", 0.0).  r(0, 0.0, @same("\u0000"), "", 0.0)."#
    ));
    let scratch = scratch.and_library("lib/libmine");
    scratch.run("run p.dl -L nowhere -L lib -l mine", "", 0, &["null pointer", "not UTF-8", "zero byte"]);
    assert_eq!(
        std::fs::read_to_string(scratch.path("r.csv")).unwrap(),
        "-9000000000\t1.5\té\t0.5 h 1.5 p -34\t32.75\n"
    );
}

#[test]
fn workers_and_processes_take_turns_at_a_static_buffer() {
    let scratch = cluster_with(&format!("{HEX} n(x) :- x = range(0, 20000).")).and_library("libfunctors");
    let rows: String = (0..20000).map(|n| format!("{n}\t{n:x}\n")).collect();
    assert!(scratch.run("run p.dl -w 4", "", 0, &[]).contains(&rows));
    let together = format!("run p.dl -w 1 {CLUSTER} -p 0");
    let other = follower(&scratch, "run p.dl -w 1");
    assert!(scratch.run(&together, "", 0, &[]).contains(&rows));
    other.ends(0, &[]);
    let _lacking = follower(&scratch, "run p.dl -w 1 -l absent");
    scratch.run(&together, "", 1, &["no implementation of the functor `hex`", "every process", "p.dl:4"]);
}

#[test]
fn a_library_is_loaded_only_where_it_is_asked_for() {
    let scratch = Scratch::with(&format!("{HEX} n(255).")).and_library("libfunctors");
    scratch.write("plain.dl", "e(1). .output e");
    for command in ["check p.dl -l functors -L .", "explain p.dl -l functors", "run plain.dl"] {
        scratch.run(command, "", 0, &[]);
        assert!(!scratch.has_loaded(), "{command}");
    }
    assert!(scratch.run("why p.dl h(255,\"ff\")", "", 0, &[]).contains("n(255)"));
    assert!(scratch.run("repl p.dl -L .", "?- h(255, t).\n", 0, &[]).contains("ff"));
    scratch.run("run p.dl -l absent", "", 1, &["libabsent", "`hex` has no implementation", "p.dl:4", "-l NAME"]);
    scratch.write("unused.dl", HEX.replace(".output h", ".output n"));
    scratch.run("run unused.dl -l absent", "", 0, &["warning"]);
    scratch.write(&format!("libtext{}", std::env::consts::DLL_SUFFIX), "not a library");
    scratch.run("run p.dl -l text", "", 1, &["cannot load the library"]);
    scratch.write("stateful.dl", HEX.replace("): symbol", "): symbol stateful"));
    scratch.run("run stateful.dl", "", 1, &["drop `stateful`", "stateful.dl:4"]);
}

#[test]
fn neither_a_request_nor_a_data_folder_loads_a_library() {
    let scratch = Scratch::with(HEX).and_library("libfunctors");
    let rule = "+.functor hex(n: unsigned): symbol\n+t(@hex(255)). +.output t";
    let server = scratch.serve("--data-dir state");
    assert!(server.post(rule).body.contains("no implementation"));
    server.stop();
    assert!(!scratch.has_loaded());

    let server = scratch.serve("--data-dir state -l functors");
    server.commit(rule);
    assert_eq!(server.rows("t(x)"), json!([["ff"]]));
    let foreign = ["labs"].into_iter().chain(cfg!(target_env = "gnu").then_some("variable"));
    for name in foreign {
        let reply = server.post(format!("+.functor {name}(n: number): number\n+u(@{name}(1)). +.output u"));
        assert!(reply.body.contains("no implementation"), "{}", reply.body);
    }
    server.stop();
    assert!(scratch.has_loaded());

    scratch.refuses("--data-dir state", &["`hex` has no implementation"]);
    assert!(!scratch.has_loaded());
    assert_eq!(scratch.serve("--data-dir state -l functors").rows("t(x)"), json!([["ff"]]));
}

#[test]
fn processes_agree_on_ord() {
    let scratch =
        cluster_with("n(x) :- x = range(0, 200). id(x, ord([to_string(x), x])) :- n(x). .output id(IO=stdout)");
    let other = follower(&scratch, "run p.dl -w 2");
    let together = scratch.run(&format!("run p.dl -w 2 {CLUSTER} -p 0"), "", 0, &[]);
    other.ends(0, &[]);
    assert!(together.contains("\n199\t") && together == scratch.run("run p.dl -w 1", "", 0, &[]));
}
