// Stands in for the Matrix libraries' native encryption module: Herald does no end-to-end encryption.
module.exports = {};
