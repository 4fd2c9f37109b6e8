// import() for the functions that inNode() runs. They are evaluated from text, so they have no file
// that import() could resolve a name from.
module.exports = (name) => import(name);
