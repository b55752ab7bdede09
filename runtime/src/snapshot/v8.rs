//! V8's `.heapsnapshot` format: JSON with a flat array of numbers for the nodes, one for the edges, and
//! a table of strings. Some readers scan for the keys, so they are in V8's order.
//!
//! Writing allocates nothing.

use std::io::{self, Write};

use reprieve_gc::inspect::{EdgeName, Graph, Hold, Role};

const META: &str = r#"{"node_fields":["type","name","id","self_size","edge_count","trace_node_id","detachedness"],"node_types":[["hidden","array","string","object","code","closure","regexp","number","native","synthetic","concatenated string","sliced string","symbol","bigint","object shape"],"string","number","number","number","number","number"],"edge_fields":["type","name_or_index","to_node"],"edge_types":[["context","element","property","internal","hidden","shortcut","weak"],"string_or_number","node"],"trace_function_info_fields":["function_id","name","script_name","script_id","line","column"],"trace_node_fields":["id","function_info_index","count","size","children"],"sample_fields":["timestamp_us","last_assigned_id"],"location_fields":["object_index","script_id","line","column"]}"#;
const UNUSED_TABLES: &str =
    r#""trace_function_infos":[],"trace_tree":[],"samples":[],"locations":[]"#;
const NODE_FIELDS: usize = 7;

/// Places in the `node_types` of `META`.
enum NodeType {
    Object = 3,
    Synthetic = 9,
}

/// Places in its `edge_types`. An element has a number, and the others have names.
enum EdgeType {
    Element = 1,
    Property = 2,
    Internal = 3,
    Weak = 6,
}

/// The strings that follow the classes' names. The names of fields come after them.
const EDGE_NAMES: [&str; 2] = ["weak", "value for this key"];

pub(super) fn write(graph: &Graph, writer: &mut dyn Write) -> io::Result<()> {
    let out = &mut Output {
        writer,
        buffer: [0; _],
        len: 0,
    };
    let (nodes, edges) = (graph.nodes().len(), graph.edge_count());
    write!(out, r#"{{"snapshot":{{"meta":{META},"node_count":{nodes},"#)?;
    writeln!(out, r#""edge_count":{edges},"trace_function_count":0}},"#)?;
    out.array("nodes", node_rows(graph), Output::row)?;
    out.write_all(b",\n")?;
    out.array("edges", edge_rows(graph), Output::row)?;
    writeln!(out, ",\n{UNUSED_TABLES},")?;
    let names = graph.classes().iter().map(|class| &*class.name);
    let fields = (0..).map_while(|place| graph.edge_text(place));
    out.array(
        "strings",
        names.chain(EDGE_NAMES).chain(fields),
        Output::string,
    )?;
    out.write_all(b"}\n")?;
    out.flush()
}

fn node_rows(graph: &Graph) -> impl Iterator<Item = [usize; NODE_FIELDS]> {
    graph.nodes().map(|(id, node)| {
        // DevTools list objects by name, and lump the synthetic nodes together.
        let node_type = match graph.classes()[node.class.index()].role {
            Role::Group if node.bytes == 0 => NodeType::Synthetic,
            _ => NodeType::Object,
        };
        // Readers keep sizes in 32 bits.
        let (number, bytes) = (
            graph.lasting_id(id) as usize,
            node.bytes.min(u32::MAX as usize),
        );
        let (name, edges) = (node.class.index(), graph.edges(id).len());
        [node_type as usize, name, number, bytes, edges, 0, 0]
    })
}

fn edge_rows(graph: &Graph) -> impl Iterator<Item = [usize; 3]> {
    let [weak, key, first_field] =
        [0, 1, EDGE_NAMES.len()].map(|name| graph.classes().len() + name);
    let edges = graph
        .nodes()
        .flat_map(|(id, _)| graph.edges(id).iter().enumerate());
    edges.map(move |(place, edge)| {
        let (edge_type, name) = match edge.hold {
            Hold::Strong => match edge.name() {
                Some(EdgeName::Text(text)) => (EdgeType::Property, first_field + text),
                Some(EdgeName::Index(index)) => (EdgeType::Element, index),
                _ => (EdgeType::Element, place),
            },
            Hold::Weak => (EdgeType::Weak, weak),
            Hold::Key => (EdgeType::Internal, key),
        };
        [edge_type as usize, name, edge.target.index() * NODE_FIELDS]
    })
}

/// A buffer on the stack. Unlike a `BufWriter`, it writes nothing more once it has failed and is dropped.
struct Output<'a> {
    writer: &'a mut dyn Write,
    buffer: [u8; 16 << 10],
    len: usize,
}

impl Output<'_> {
    fn empty(&mut self) -> io::Result<()> {
        self.writer
            .write_all(&self.buffer[..std::mem::take(&mut self.len)])
    }

    fn array<T>(
        &mut self,
        key: &str,
        items: impl Iterator<Item = T>,
        write_item: impl Fn(&mut Self, T) -> io::Result<()>,
    ) -> io::Result<()> {
        write!(self, "\"{key}\":[")?;
        for (place, item) in items.enumerate() {
            if place > 0 {
                self.write_all(b"\n,")?;
            }
            write_item(self, item)?;
        }
        self.write_all(b"]")
    }

    /// The digits are made here, backwards, because `write!` would take most of the time.
    fn row<const N: usize>(&mut self, numbers: [usize; N]) -> io::Result<()> {
        const LONGEST_NUMBER: usize = usize::MAX.ilog10() as usize + 1;
        let mut text = [b','; NODE_FIELDS * (LONGEST_NUMBER + 1)];
        let mut start = text.len();
        for mut number in numbers.into_iter().rev() {
            loop {
                start -= 1;
                text[start] = b'0' + (number % 10) as u8;
                number /= 10;
                if number == 0 {
                    break;
                }
            }
            start -= 1;
        }
        self.write_all(&text[start + 1..])
    }

    /// The file is all ASCII, as V8's are.
    fn string(&mut self, text: &str) -> io::Result<()> {
        self.write_all(b"\"")?;
        for unit in text.encode_utf16() {
            match u8::try_from(unit) {
                Ok(byte @ (b'"' | b'\\')) => self.write_all(&[b'\\', byte])?,
                Ok(byte @ b' '..=b'~') => self.write_all(&[byte])?,
                _ => write!(self, "\\u{unit:04x}")?,
            }
        }
        self.write_all(b"\"")
    }
}

impl Write for Output<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.len == self.buffer.len() {
            self.empty()?;
        }
        let taken = (&mut self.buffer[self.len..]).write(bytes)?;
        self.len += taken;
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.empty()?;
        self.writer.flush()
    }
}
