process.env.TEST_SCHEME = 'ordered';
require('../cluster/stored-formats.test');
