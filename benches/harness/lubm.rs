//! Universities in LUBM's vocabulary, with about as many triples of each kind as LUBM has.

use fastrand::Rng;

use crate::data::Dataset;
use crate::program::{Literal, Program, RDF, RDFS};
use crate::{Fallible, checkout, generate};

pub const UB: &str = "http://www.lehigh.edu/~zhp2/2004/0401/univ-bench.owl#";
const RANKS: [(&str, u32); 4] =
    [("FullProfessor", 8), ("AssociateProfessor", 12), ("AssistantProfessor", 10), ("Lecturer", 6)];

struct Generator {
    dataset: Dataset,
    words: Vec<u32>,
    rng: Rng,
}

pub fn generate(universities: u32, departments: u32) -> Fallible<Dataset> {
    let mut generator =
        Generator { dataset: Dataset::default(), words: Vec::new(), rng: Rng::with_seed(generate::SEED) };
    generator.ontology(&Program::read(&checkout().join("benches/programs/owl2rl.dl"))?);
    for university in 0..universities {
        (0..departments).for_each(|department| generator.department(university, department));
    }
    generator.dataset.add("rdf", 3, &generator.words);
    Ok(generator.dataset)
}

impl Generator {
    fn term(&mut self, namespace: &str, name: &str) -> u32 {
        self.dataset.code(&format!("<{namespace}{name}>"))
    }

    /// The RDFS axioms that the OWL rules with one body atom stand for.
    fn ontology(&mut self, owl: &Program) {
        for rule in &owl.rules {
            let (Literal::Atom { relation: wider, terms: head, .. }, [Literal::Atom { relation, terms, .. }]) =
                (&rule.head, &rule.body[..])
            else {
                continue;
            };
            let axiom = match (&head[..], &terms[..]) {
                ([_], [_]) => "subClassOf",
                ([x], [subject, _]) if x == subject => "domain",
                ([_], [_, _]) => "range",
                _ if head == terms => "subPropertyOf",
                _ => continue,
            };
            let triple = [self.term(UB, relation), self.term(RDFS, axiom), self.term(UB, wider)];
            self.words.extend(triple);
        }
    }

    fn link(&mut self, subject: u32, property: &str, object: u32) {
        let property = self.term(UB, property);
        self.words.extend([subject, property, object]);
    }

    fn link_any(&mut self, subject: u32, property: &str, objects: &[u32]) {
        let object = objects[self.rng.usize(..objects.len())];
        self.link(subject, property, object);
    }

    fn text(&mut self, subject: u32, property: &str, text: &str) {
        let literal = self.dataset.code(&format!("\"{text}\""));
        self.link(subject, property, literal);
    }

    fn classify(&mut self, subject: u32, class: &str) {
        let triple = [subject, self.term(RDF, "type"), self.term(UB, class)];
        self.words.extend(triple);
    }

    fn thing(&mut self, site: &str, class: &str, number: u32) -> u32 {
        let name = format!("{class}{number}");
        let thing = self.term(&format!("http://{site}.example/"), &name);
        self.classify(thing, class);
        self.text(thing, "name", &name);
        thing
    }

    fn things(&mut self, site: &str, class: &str, count: u32) -> Vec<u32> {
        (0..count).map(|number| self.thing(site, class, number)).collect()
    }

    fn people(&mut self, site: &str, class: &str, count: u32, tie: &str, department: u32) -> Vec<u32> {
        let people = self.things(site, class, count);
        for (number, &person) in people.iter().enumerate() {
            self.link(person, tie, department);
            self.text(person, "emailAddress", &format!("{class}{number}@{site}.example"));
            self.text(person, "telephone", "unlisted");
        }
        people
    }

    fn degree(&mut self, person: u32, property: &str) {
        let number = self.rng.u32(..1_000);
        let university = self.thing("universities", "University", number);
        self.link(person, property, university);
    }

    fn department(&mut self, university: u32, number: u32) {
        let site = &format!("d{number}.u{university}");
        let (department, university) =
            (self.thing(site, "Department", number), self.thing("universities", "University", university));
        self.link(department, "subOrganizationOf", university);
        for group in self.things(site, "ResearchGroup", 15) {
            self.link(group, "subOrganizationOf", department);
        }

        let faculty = RANKS.map(|(rank, count)| self.people(site, rank, count, "worksFor", department));
        let (professors, faculty) = (faculty[..3].concat(), faculty.concat());
        self.link(faculty[0], "headOf", department);
        for &teacher in &faculty {
            for property in ["undergraduateDegreeFrom", "mastersDegreeFrom", "doctoralDegreeFrom"] {
                self.degree(teacher, property);
            }
            let topic = self.rng.u32(..30);
            self.text(teacher, "researchInterest", &format!("Topic{topic}"));
        }
        let [courses, seminars] = ["Course", "GraduateCourse"].map(|class| self.things(site, class, 54));
        for (&teacher, &course) in faculty.iter().cycle().zip(courses.iter().chain(&seminars)) {
            self.link(teacher, "teacherOf", course);
        }

        for student in self.people(site, "UndergraduateStudent", 395, "memberOf", department) {
            (0..self.rng.u32(2..=4)).for_each(|_| self.link_any(student, "takesCourse", &courses));
            if self.rng.u32(..5) == 0 {
                self.link_any(student, "advisor", &professors);
            }
        }
        let graduates = self.people(site, "GraduateStudent", 125, "memberOf", department);
        for &student in &graduates {
            (0..self.rng.u32(1..=3)).for_each(|_| self.link_any(student, "takesCourse", &seminars));
            self.link_any(student, "advisor", &professors);
            self.degree(student, "undergraduateDegreeFrom");
            match self.rng.u32(..4) {
                0 => self.classify(student, "ResearchAssistant"),
                1 => {
                    self.classify(student, "TeachingAssistant");
                    self.link_any(student, "teachingAssistantOf", &courses);
                }
                _ => {}
            }
        }
        for publication in self.things(site, "Publication", 400) {
            self.link_any(publication, "publicationAuthor", &faculty);
            if self.rng.u32(..4) > 0 {
                self.link_any(publication, "publicationAuthor", &graduates);
            }
        }
    }
}
