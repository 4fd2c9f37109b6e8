// For scenarios, whose code has no file that import() could resolve from.
module.exports = (name) => import(name);
