//! Expressions compiled to a flat list of instructions, which runs without allocating.

use super::{Binary, Graph, Id, Node, Scalar, Unary};

#[derive(Debug, Clone, Copy)]
enum Instruction {
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
}

/// A function from variables to outputs. Its registers hold the variables, the constants, each
/// instruction's result and the outputs, in that order.
#[derive(Debug, Clone)]
pub struct Tape {
    variables: usize,
    constants: Vec<f64>,
    instructions: Vec<Instruction>,
    outputs: Vec<u32>,
}

/// The work space of one [`Tape`].
#[derive(Debug, Clone)]
pub struct Registers<S = f64>(Vec<S>);

impl Tape {
    /// `roots` may depend on the first `variables` variables only.
    pub fn compile(graph: &Graph, variables: usize, roots: &[Id]) -> Self {
        let order = graph.reachable(roots);
        let mut register = vec![0; graph.size()];
        let (mut constants, mut instructions) = (Vec::new(), Vec::new());
        for &id in &order {
            if let Some(value) = graph.value(id) {
                register[id.0 as usize] = (variables + constants.len()) as u32;
                constants.push(value);
            }
        }
        for &id in &order {
            let at = |id: Id| register[id.0 as usize];
            instructions.push(match graph.node(id) {
                Node::Constant(_) => continue,
                Node::Variable(index) => {
                    assert!(index < variables, "the expression uses a variable that is not given");
                    register[id.0 as usize] = index as u32;
                    continue;
                }
                Node::Unary(op, a) => Instruction::Unary(op, at(a)),
                Node::Binary(op, a, b) => Instruction::Binary(op, at(a), at(b)),
            });
            register[id.0 as usize] = (variables + constants.len() + instructions.len() - 1) as u32;
        }
        let outputs = roots.iter().map(|id| register[id.0 as usize]).collect();
        Self { variables, constants, instructions, outputs }
    }

    pub fn registers<S: Scalar>(&self) -> Registers<S> {
        let mut values = vec![S::constant(0.0); self.variables];
        values.extend(self.constants.iter().map(|&value| S::constant(value)));
        values
            .resize(values.len() + self.instructions.len() + self.outputs.len(), S::constant(0.0));
        Registers(values)
    }

    /// Returns the outputs. `registers` must come from this tape.
    pub fn run<'a, S: Scalar>(&self, registers: &'a mut Registers<S>, variables: &[S]) -> &'a [S] {
        let first = self.variables + self.constants.len();
        let (values, outputs) = registers.0.split_at_mut(first + self.instructions.len());
        values[..self.variables].copy_from_slice(variables);
        for (index, instruction) in self.instructions.iter().enumerate() {
            values[first + index] = match *instruction {
                Instruction::Unary(op, a) => S::unary(op, values[a as usize]),
                Instruction::Binary(op, a, b) => {
                    S::binary(op, values[a as usize], values[b as usize])
                }
            };
        }
        for (output, &register) in outputs.iter_mut().zip(&self.outputs) {
            *output = values[register as usize];
        }
        outputs
    }

    /// Runs once, with a work space of its own.
    pub fn evaluate(&self, variables: &[f64]) -> Vec<f64> {
        self.run(&mut self.registers(), variables).to_vec()
    }
}
